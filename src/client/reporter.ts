import { since, type Moment } from './clock.js';
import {
  MAX_BYTES,
  MAX_HELD,
  type createDeliveries,
  type Stream,
  type StreamEvent,
} from './deliveries.js';
import { savesData } from './dom.js';
import { post } from './endpoint.js';
import type { ClientOptions, EndpointError } from './options.js';

/** A browser has six connections to an HTTP/1.1 origin, and the page's own requests come first. */
const MAX_STREAMS = 2;
/** The server ends a stream after 10 s, so one that lasts this long is stuck. */
const STREAM_MS = 15_000;
const BATCH_MS = 30;
const MAX_PAUSE_MS = 60_000;

interface SentRequest {
  method: string;
  url: string;
  sent: Moment;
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

/** Tells the endpoint what the page has asked for and used, and reads what it delivers. */
export function createReporter(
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
