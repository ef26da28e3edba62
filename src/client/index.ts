import type { Page, PageElement, PageEvent } from './dom.js';

type HeaderValues = Record<string, string>;

export interface HintsOptions {
  /** Where `signal()` is, such as `/api/hints`. URLs of any other origin are not sent. */
  endpoint: string;
  /** What the page's own requests carry, such as `Authorization`. A function is asked each time. */
  headers?: HeaderValues | (() => HeaderValues | Promise<HeaderValues>);
  /** As for `fetch`. Default: `same-origin`. */
  credentials?: 'omit' | 'same-origin' | 'include';
  /** How long the pointer or the focus must stay, in milliseconds. Default: 65. */
  dwellMs?: number;
  /** How long a URL is not sent again, in milliseconds. Default: 10,000. */
  repeatMs?: number;
}

export interface Hints {
  /** Hints URLs that a script will fetch or, with `navigate`, that the browser will go to. */
  send: (urls: string | URL | (string | URL)[], options?: { navigate?: boolean }) => void;
  /** Stops watching the page, and sends nothing more. */
  stop: () => void;
}

/** Sends hints for `[data-prefetch]` elements. Without a page it does nothing. */
export function startHints(options: HintsOptions): Hints {
  const { endpoint, headers, credentials, dwellMs = 65, repeatMs = 10_000 } = options ?? {};
  const { document, navigator } = globalThis as Page;
  const life = new AbortController();
  const { signal } = life;
  const sent = new Set<string>();
  const waiting: [string[], string[]] = [[], []];
  let current: PageElement | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function pathOf(text: string | URL | null) {
    try {
      const [url, home] = [text, endpoint].map((one) => new URL(one!, document!.baseURI));
      return text && endpoint && url!.origin === home!.origin ? url!.pathname + url!.search : '';
    } catch {
      return '';
    }
  }

  async function post(urls: string[], navigate: boolean) {
    const extra = new Headers(typeof headers === 'function' ? await headers() : headers);
    // A navigation has no such headers.
    for (const [name] of [...extra]) if (navigate && !/[cx]srf/.test(name)) extra.delete(name);
    extra.set('content-type', 'application/json');
    const body = JSON.stringify({ urls, navigate: navigate || undefined });
    await fetch(endpoint, { method: 'POST', headers: extra, body, credentials, keepalive: true });
  }

  function flush(queue: string[], navigate: boolean) {
    while (queue.length && !signal.aborted) {
      let count = 10;
      while (JSON.stringify(queue.slice(0, count)).length > 15_900) count--;
      const urls = queue.splice(0, count);
      post(urls, navigate).catch(() => urls.forEach((url) => sent.delete(url)));
    }
  }

  const send: Hints['send'] = (urls, how) => {
    const navigate = !!how?.navigate;
    const queue = waiting[navigate ? 1 : 0];
    if (navigator?.connection?.saveData || signal.aborted) return;
    for (const url of [urls].flat().map(pathOf)) {
      if (!url || url.length > 7900 || sent.has(url)) continue;
      sent.add(url);
      setTimeout(() => sent.delete(url), repeatMs);
      if (queue.push(url) === 1) setTimeout(flush, 5, queue, navigate);
    }
  };

  function watch(event: PageEvent) {
    const { type } = event;
    if (/out/.test(type)) {
      if (current?.contains(event.relatedTarget)) return;
      current = undefined;
      return clearTimeout(timer);
    }
    const path = event.composedPath() as Partial<PageElement>[];
    const element = path.find((node) => node.getAttribute?.('data-prefetch') != null) as
      PageElement | undefined;
    if (!element || (element === current && /over|in/.test(type))) return;
    const own = element.getAttribute('data-prefetch');
    const url = own || element.getAttribute('href') || '';
    const hint = () => send(url, { navigate: !own });
    current = element;
    clearTimeout(timer);
    // A click uses the entry up.
    if (type === 'click') sent.delete(pathOf(url));
    else if (type === 'touchstart') hint();
    else timer = setTimeout(hint, dwellMs);
  }

  for (const type of ['mouseover', 'mouseout', 'focusin', 'focusout', 'touchstart', 'click']) {
    document?.addEventListener(type, watch, { capture: true, passive: true, signal });
  }
  return { send, stop: () => life.abort() };
}
