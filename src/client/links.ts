import { page, pathOf, savesData, type PageElement, type PageEvent } from './dom.js';
import { headersOf, post } from './endpoint.js';
import type { EndpointError, Hints, HintsOptions } from './options.js';

/** Gives `send`. `sent` holds the URLs not to repeat. `deliver` takes over the hints that a script will fetch. */
export function watchLinks(
  options: HintsOptions,
  signal: AbortSignal,
  sent: Set<string>,
  deliver?: (urls: string[]) => void,
) {
  const { endpoint, onError, dwellMs = 65, repeatMs = 10_000 } = options ?? {};
  const waiting: [string[], string[]] = [[], []];
  let current: PageElement | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  async function hint(urls: string[], navigate: boolean) {
    if (deliver && !navigate) return deliver(urls);
    try {
      const headers = await headersOf(options);
      // A navigation has no such headers.
      for (const [name] of [...headers])
        if (navigate && !/[cx]srf/.test(name)) headers.delete(name);
      await post(options, headers, { urls, navigate: navigate || undefined }, { keepalive: true });
    } catch (error) {
      if (!(error as EndpointError)?.status) for (const url of urls) sent.delete(url);
      onError?.(error as EndpointError);
    }
  }

  function flush(queue: string[], navigate: boolean) {
    while (queue.length && !signal.aborted) {
      let count = 10;
      while (JSON.stringify(queue.slice(0, count)).length > 15_900) count--;
      void hint(queue.splice(0, count), navigate);
    }
  }

  const send: Hints['send'] = (urls, how) => {
    const navigate = !!how?.navigate;
    const queue = waiting[navigate ? 1 : 0];
    if (savesData() || signal.aborted) return;
    for (const url of [urls].flat().map((url) => pathOf(url, endpoint))) {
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
    // A space elsewhere is part of a URL, as in `/search?q=red shoes`.
    const urls = own ? own.split(/\s+(?=\/|https?:)/) : [element.getAttribute('href') ?? ''];
    const hint = () => send(urls, { navigate: !own });
    current = element;
    clearTimeout(timer);
    // A click uses the entry up.
    if (type === 'click') for (const url of urls) sent.delete(pathOf(url, endpoint));
    else if (type === 'touchstart') hint();
    else timer = setTimeout(hint, dwellMs);
  }

  for (const type of ['mouseover', 'mouseout', 'focusin', 'focusout', 'touchstart', 'click']) {
    page.document?.addEventListener(type, watch, { capture: true, passive: true, signal });
  }
  return send;
}

/** Sends hints for `[data-prefetch]` elements. Without a page it does nothing. */
export function startHints(options: HintsOptions): Hints {
  const life = new AbortController();
  return { send: watchLinks(options, life.signal, new Set()), stop: () => life.abort() };
}
