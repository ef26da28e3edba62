import type { Page, PageElement, PageEvent } from './dom.js';

// One file, because pages without a bundler load it on its own. The build minifies it.

type HeaderValues = Record<string, string>;

/** `status` and `reason` are those of the endpoint's refusal. A network failure has neither. */
export type EndpointError = Error & { status?: number; reason?: string };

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
  /** Called when the endpoint refuses or fails. The page's own requests are not affected. */
  onError?: (error: EndpointError) => void;
}

export interface Hints {
  /** Hints URLs that a script will fetch or, with `navigate`, that the browser will go to. */
  send: (urls: string | URL | (string | URL)[], options?: { navigate?: boolean }) => void;
  /** Stops watching the page, and sends nothing more. */
  stop: () => void;
}

export interface ClientOptions extends HintsOptions {
  /** How long a delivered response may be used, in milliseconds. Default: 10,000. */
  maxAge?: number;
  /** Called with the path and query of each request that a delivered response answers. */
  onHit?: (url: string) => void;
}

export interface Client {
  /** As `fetch`, but a GET is answered from a delivered response if one matches. */
  fetch: typeof fetch;
  /** Asks for URLs, and for what they predict, to be delivered. */
  prefetch: Hints['send'];
  /** Drops all that is held or on its way, in other tabs too. */
  clear: () => void;
  /** Stops watching the page. From then on every request goes to the network. */
  stop: () => void;
}

/** By two clocks: the first stops during sleep, and the second can be set back. */
type Moment = [monotonic: number, wall: number];

interface SentRequest {
  method: string;
  url: string;
  sent: Moment;
}

/** One POST to the endpoint, and what it carried on behalf of later GETs. */
interface Stream {
  headers: Map<string, string | undefined>;
  sent: Moment;
  /** URLs that the page has had since. A copy that comes now may be older than what it saw. */
  answered: Set<string>;
  announced: Set<string>;
}

/** A response that is held or, without `response`, announced. */
interface Delivery {
  stream: Stream;
  /** The headers in which a request may differ from the stream's. */
  free: string[];
  /** When it expires, in milliseconds after the stream was sent. */
  until: number;
  size: number;
  response?: Response;
}

/** The fields of all the stream's events. One with `url` is a response, and has those below it. */
interface StreamEvent {
  coming?: string;
  gone?: string;
  end?: string;
  url?: string;
  status: number;
  statusText: string;
  headers: [string, string][];
  body?: string;
  base64?: string;
  at: number;
  ttl: number;
  free: string[];
}

/** How long a request waits for an announced response before it also goes to the network. */
const WAIT_MS = 200;
/** A browser has six connections to an HTTP/1.1 origin, and the page's own requests come first. */
const MAX_STREAMS = 2;
/** The server ends a stream after 10 s, so one that lasts this long is stuck. */
const STREAM_MS = 15_000;
const BATCH_MS = 30;
const MAX_PAUSE_MS = 60_000;
const MAX_HELD = 50;
const MAX_BYTES = 2_000_000;

const page = globalThis as Page;
const savesData = () => page.navigator?.connection?.saveData;

function pathOf(text: string | URL | null, endpoint: string) {
  try {
    const [url, home] = [text, endpoint].map((one) => new URL(one!, page.document!.baseURI));
    return text && endpoint && url!.origin === home!.origin ? url!.pathname + url!.search : '';
  } catch {
    return '';
  }
}

async function headersOf({ headers }: HintsOptions) {
  return new Headers(typeof headers === 'function' ? await headers() : headers);
}

async function post(options: HintsOptions, headers: Headers, body: object, init: RequestInit) {
  const { endpoint, credentials } = options;
  headers.set('content-type', 'application/json');
  const response = await fetch(endpoint, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    credentials,
    ...init,
  });
  const { status } = response;
  if (status === 202 || /event-stream/.test(response.headers.get('content-type')!)) return response;
  const { error = 'Is signal() there?', reason } = Object(
    await response.json().catch(() => {}),
  ) as Record<string, string>;
  throw Object.assign(new Error(`forefetch: ${endpoint} answered ${status}. ${error}`), {
    status,
    reason,
  });
}

/** Gives `send`. `sent` holds the URLs not to repeat. `deliver` takes over the hints that a script will fetch. */
function watchLinks(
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

const now = (): Moment => [performance.now(), Date.now()];
const since = ([monotonic, wall]: Moment) =>
  Math.max(performance.now() - monotonic, Date.now() - wall);

function cookies() {
  try {
    return page.document!.cookie;
  } catch {
    // A sandboxed frame may not read them.
    return '';
  }
}

/** All that a response can depend on, apart from its URL and credentials. */
function variantOf(headers: Headers, referrer = '') {
  return new Map([['accept', '*/*'], ['referer', referrer + page.document!.URL], ...headers]);
}

function matches({ stream, free, until }: Delivery, wanted: Map<string, string>) {
  const agrees = (name: string) =>
    !/^(if-|range$)/.test(name) &&
    (free.includes(name) || wanted.get(name) === stream.headers.get(name));
  return since(stream.sent) < until && [...wanted.keys(), ...stream.headers.keys()].every(agrees);
}

/** Gives a constructed response the `url` and `type` of a fetched one. */
function located(response: Response, url: string): Response {
  return Object.defineProperties(response, {
    url: { value: url.split('#')[0] },
    type: { value: pathOf(url, page.document!.URL) ? 'basic' : 'cors' },
    clone: { value: () => located(Response.prototype.clone.call(response), url) },
  });
}

function bytesOf({ body = '', base64 }: StreamEvent) {
  return base64
    ? Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))
    : new TextEncoder().encode(body);
}

async function readEvents(response: Response, onEvent: (event: StreamEvent) => void) {
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  let ended;
  for (let chunk; !(chunk = await reader.read()).done && rest.length < MAX_BYTES;) {
    const lines = (rest + chunk.value).split('\n');
    rest = lines.pop()!;
    for (const line of lines.filter((line) => line.startsWith('data:'))) {
      const event = Object(JSON.parse(line.slice(5))) as StreamEvent;
      ended ||= event.end;
      onEvent(event);
    }
  }
  if (!ended) throw new Error(`forefetch: ${response.url} was cut off.`);
}

/** Keeps the items of several lists while they fit into one body that `signal()` takes. */
function bodyBudget() {
  let room = 16_000;
  return <Item>(items: Item[]) =>
    items.filter((item) => (room -= JSON.stringify(item).length + 1) > 0);
}

/** The responses that are held or announced. `onChange` is called whenever a waiting request should look again. */
function createDeliveries(maxAge: number, onChange: () => void) {
  const byUrl = new Map<string, Delivery>();
  /** The open streams whose content may still be used. */
  const streams = new Set<Stream>();

  function prune() {
    let [count, bytes] = [0, 0];
    for (const [url, { stream, until, size, response }] of [...byUrl].reverse()) {
      const alive = response ? since(stream.sent) < until : streams.has(stream);
      if (!alive || ++count > MAX_HELD || (bytes += size) > MAX_BYTES) byUrl.delete(url);
    }
    onChange();
  }

  function receive(stream: Stream, event: StreamEvent) {
    const { coming, gone, url = coming ?? gone, status } = event;
    if (!url || !streams.has(stream) || stream.answered.has(url)) return;
    const known = byUrl.get(url);
    // Only the network can follow a redirect.
    if (event.url && (status < 300 || status > 399)) {
      const bytes = bytesOf(event);
      const response = new Response(status === 204 || status === 205 ? null : bytes, event);
      const until = event.at + Math.min(maxAge, event.ttl);
      byUrl.set(url, { stream, free: event.free, until, size: bytes.length, response });
    } else if (coming) {
      stream.announced.add(url);
      const free = [...stream.headers.keys()];
      if (!known) byUrl.set(url, { stream, free, until: Infinity, size: 0 });
    } else if (!known?.response && known?.stream === stream) byUrl.delete(url);
    prune();
  }

  return {
    byUrl,
    receive,
    /** Whether a chain that has all of `urls` is still running. What they predict is then likely to be in it. */
    isFollowing: (urls: string[]) =>
      [...byUrl.values()].some(
        ({ stream, response }) => !response && urls.every((url) => stream.announced.has(url)),
      ),
    open(headers: Headers) {
      const stream: Stream = {
        headers: variantOf(headers),
        sent: now(),
        answered: new Set(),
        announced: new Set(),
      };
      // A prefetch does not carry these, though the POST does.
      for (const [name] of headers)
        if (/^content-|[cx]srf/.test(name)) stream.headers.set(name, undefined);
      streams.add(stream);
      prune();
      return stream;
    },
    close(stream?: Stream) {
      streams.delete(stream!);
      prune();
    },
    answered(url: string) {
      byUrl.delete(url);
      for (const stream of streams) stream.answered.add(url);
      onChange();
    },
    /** Open streams are read to their end and ignored, since aborting one would cost a connection. */
    drop() {
      byUrl.clear();
      streams.clear();
      onChange();
    },
  };
}

/** Tells the endpoint what the page has asked for and used, and reads what it delivers. */
function createReporter(
  options: ClientOptions,
  signal: AbortSignal,
  deliveries: ReturnType<typeof createDeliveries>,
  headersNow: () => Promise<Headers>,
) {
  const hints: string[] = [];
  const used: string[] = [];
  const after: SentRequest[] = [];
  let open = 0;
  let pauses = 0;
  let pausedUntil = 0;
  let failing = false;

  function pause() {
    if (performance.now() < pausedUntil) return;
    pausedUntil = performance.now() + Math.min(1000 * 2 ** pauses++, MAX_PAUSE_MS);
  }

  function bodyOf(stream: Stream, urls: string[], requests: SentRequest[], hits: string[]) {
    const fit = bodyBudget();
    const deliver = {
      names: fit([...stream.headers.keys()].slice(0, 30)),
      used: fit(hits),
      after: fit(requests.map(({ sent, ...rest }) => ({ ...rest, ago: Math.round(since(sent)) }))),
      credentials: options.credentials === 'include',
    };
    const have = [...hits, ...deliveries.byUrl.keys()].slice(0, MAX_HELD);
    return { urls: fit(urls), deliver: { ...deliver, have: fit(have) } };
  }

  async function flush(postponed = 0) {
    const paused = performance.now() < pausedUntil;
    const off = signal.aborted || savesData() || (paused && failing);
    // An endpoint that only declines to deliver still takes hints.
    for (const queue of off ? [hints, used, after] : paused ? [after] : []) queue.length = 0;
    if (open >= MAX_STREAMS || !(hints.length + used.length + after.length)) return;
    // A second stream would send the rest of the chain again.
    const news = [...used, ...after.map(({ url }) => url)];
    if (!hints.length && postponed < 10 && deliveries.isFollowing(news)) {
      return void setTimeout(() => void flush(postponed + 1), BATCH_MS);
    }
    open++;
    let stream: Stream | undefined;
    const [asked, requests] = [hints.splice(0, 10), after.splice(0).slice(-10)];
    try {
      const headers = await headersNow();
      stream = deliveries.open(headers);
      const urls = asked.filter((url) => !deliveries.byUrl.has(url));
      if (signal.aborted || !(urls.length + requests.length + used.length)) return;
      const body = bodyOf(stream, urls, requests, used.splice(0, 20));
      const response = await post(options, headers, body, {
        signal: AbortSignal.timeout(STREAM_MS),
      });
      failing = false;
      if (response.status === 202) return pause();
      await readEvents(response, (event) => deliveries.receive(stream!, event));
      pauses = 0;
    } catch (error) {
      failing = true;
      pause();
      options.onError?.(error as EndpointError);
    } finally {
      open--;
      deliveries.close(stream);
      void flush();
    }
  }

  function add<Item>(queue: Item[], items: Item[], atOnce = false) {
    queue.splice(0, queue.push(...items) - MAX_HELD);
    if (atOnce) queueMicrotask(() => void flush());
    else setTimeout(() => void flush(), BATCH_MS);
  }

  return {
    hint: (urls: string[]) => add(hints, urls, true),
    // An open stream may be about to announce a GET. After a login, the page has yet to store its token.
    sent: (request: SentRequest) => add(after, [request], !open && request.method === 'GET'),
    used: (url: string) => add(used, [url]),
    /** What one user has used must not be reported in the name of the next. */
    forgetUsed: () => void (used.length = 0),
    resume: () => void (pausedUntil = 0),
  };
}

/** A `fetch` that is answered from what the server has sent ahead. Without a page it is plain `fetch`. */
export function createClient(options: ClientOptions): Client {
  const { endpoint, credentials = 'same-origin', maxAge = 10_000, onHit } = options ?? {};
  if (!endpoint) throw new TypeError('createClient: set endpoint to the URL of signal().');
  if (!(maxAge >= 0)) throw new TypeError('createClient: maxAge must be a number of milliseconds.');
  // Taken now, since the page may put the client in its place.
  const { fetch } = globalThis;
  const life = new AbortController();
  const tabs = page.document && new BroadcastChannel('forefetch');
  const hinted = new Set<string>();
  const waiters = new Set<() => void>();
  const deliveries = createDeliveries(maxAge, () => waiters.forEach((look) => look()));
  const reporter = createReporter(options, life.signal, deliveries, headersNow);
  /** The credentials of the latest POST. */
  let known: { token: string | null; cookies: string } | undefined;
  /** From the latest GETs. */
  let accept: string | null = null;
  let lastToken: string | null = null;

  function drop() {
    hinted.clear();
    deliveries.drop();
  }

  function clear() {
    drop();
    tabs?.postMessage(0);
  }

  function checkCredentials(token = known?.token) {
    if (!known || (known.token === token && known.cookies === cookies())) return;
    known = undefined;
    reporter.forgetUsed();
    clear();
  }

  async function headersNow() {
    const headers = await headersOf(options);
    if (accept && !headers.has('accept')) headers.set('accept', accept);
    const token = headers.get('authorization');
    checkCredentials(token);
    known = { token, cookies: cookies() };
    return headers;
  }

  /** Answers with a delivered response or from the network, whichever is first. */
  function get(request: Request, url: string) {
    const { headers, signal, referrer, referrerPolicy, cache, mode, integrity } = request;
    const wanted = variantOf(headers, referrer.replace('about:client', '') + referrerPolicy);
    const plain =
      cache === 'default' && mode === 'cors' && request.credentials === credentials && !integrity;
    const token = headers.get('authorization');
    accept = headers.get('accept');
    if (token && token !== lastToken) {
      lastToken = token;
      checkCredentials(token);
      // The endpoint may have refused only the old token.
      reporter.resume();
    }

    return new Promise<Response>((resolve, reject) => {
      let network: Promise<unknown> | undefined;
      const timer = setTimeout(send, WAIT_MS);

      function leave() {
        clearTimeout(timer);
        return waiters.delete(look);
      }

      function answer(response: Response) {
        if (!leave()) return void response.body?.cancel().catch(() => {});
        hinted.delete(url);
        deliveries.answered(url);
        resolve(response);
      }

      function send() {
        if (network) return;
        network = fetch(request).then(answer, (error: Error) => (leave(), reject(error)));
        if (!signal.aborted) reporter.sent({ method: 'GET', url, sent: now() });
      }

      function look() {
        if (deliveries.byUrl.has(url)) checkCredentials();
        const delivery = deliveries.byUrl.get(url);
        if (!plain || signal.aborted || !delivery || !matches(delivery, wanted)) return send();
        if (!delivery.response) return;
        answer(located(delivery.response, request.url));
        // A request that has gone out tells the server itself.
        if (!network) reporter.used(url);
        // Apart, so that a listener that throws harms nothing.
        queueMicrotask(() => onHit?.(url));
      }

      waiters.add(look);
      signal.addEventListener('abort', send);
      look();
    });
  }

  async function write(request: Request, url: string) {
    const sent = now();
    clear();
    // Also if it fails: the server may have carried it out.
    const response = await fetch(request).finally(clear);
    // It may have been a login.
    reporter.resume();
    if (url) reporter.sent({ method: request.method, url, sent });
    return response;
  }

  async function clientFetch(...args: Parameters<typeof fetch>) {
    if (!tabs) return fetch(...args);
    const request = new Request(...args);
    const url = pathOf(request.url, endpoint);
    if (request.method === 'GET' && url && !life.signal.aborted) return get(request, url);
    const isHint = url && url === pathOf(endpoint, endpoint);
    return isHint || /^(GET|HEAD|OPTIONS|QUERY)$/.test(request.method)
      ? fetch(request)
      : write(request, url);
  }

  tabs?.addEventListener('message', drop, { signal: life.signal });
  // The next page may write, and the browser may then bring this one back.
  page.document?.defaultView.addEventListener('pagehide', drop, { signal: life.signal });
  const prefetch = watchLinks(options, life.signal, hinted, reporter.hint);
  return { fetch: clientFetch, prefetch, clear, stop: () => (life.abort(), drop()) };
}
