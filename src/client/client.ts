import { now, since } from './clock.js';
import { createDeliveries, matches, variantOf } from './deliveries.js';
import { cookies, page, pathOf } from './dom.js';
import { headersOf } from './endpoint.js';
import { watchLinks } from './links.js';
import type { Client, ClientOptions } from './options.js';
import { createReporter } from './reporter.js';

/** How long a request waits for an announced response before it also goes to the network. */
const WAIT_MS = 200;
/** The server stops waiting for what a request predicts after 1 s. */
const SLOW_MS = 900;

const READERS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;

/** Gives a constructed response the `url` and `type` of a fetched one, and its rejection after an abort. */
function asFetched(response: Response, request: Request): Response {
  const { url, signal } = request;
  for (const name of READERS) {
    const read = (Reflect.get(response, name) as Response['text'] | undefined)?.bind(response);
    if (read)
      Object.defineProperty(response, name, {
        value: async () => (signal.throwIfAborted(), await read()),
      });
  }
  return Object.defineProperties(response, {
    url: { value: url.split('#')[0] },
    type: { value: pathOf(url, page.document!.URL) ? 'basic' : 'cors' },
    clone: { value: () => asFetched(Response.prototype.clone.call(response), request) },
  });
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
        const sent = now();
        const report = () => signal.aborted || reporter.sent({ method: 'GET', url, sent });
        network = fetch(request).then(
          (response) => (since(sent) > SLOW_MS && report(), answer(response)),
          (error: Error) => (leave(), reject(error)),
        );
        report();
      }

      function look() {
        if (deliveries.byUrl.has(url)) checkCredentials();
        const delivery = deliveries.byUrl.get(url);
        if (!plain || signal.aborted || !delivery || !matches(delivery, wanted)) return send();
        if (!delivery.response) return;
        answer(asFetched(delivery.response, request));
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
