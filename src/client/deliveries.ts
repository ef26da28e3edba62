import { now, since, type Moment } from './clock.js';
import { page } from './dom.js';

/** One POST to the endpoint, and what it carried on behalf of later GETs. */
export interface Stream {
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
export interface StreamEvent {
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

export const MAX_HELD = 50;
export const MAX_BYTES = 2_000_000;

/** All that a response can depend on, apart from its URL and credentials. */
export function variantOf(headers: Headers, referrer = '') {
  return new Map([['accept', '*/*'], ['referer', referrer + page.document!.URL], ...headers]);
}

export function matches({ stream, free, until }: Delivery, wanted: Map<string, string>) {
  const agrees = (name: string) =>
    !/^(if-|range$)/.test(name) &&
    (free.includes(name) || wanted.get(name) === stream.headers.get(name));
  return since(stream.sent) < until && [...wanted.keys(), ...stream.headers.keys()].every(agrees);
}

function bytesOf({ body = '', base64 }: StreamEvent) {
  return base64
    ? Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))
    : new TextEncoder().encode(body);
}

/** The responses that are held or announced. `onChange` is called whenever a waiting request should look again. */
export function createDeliveries(maxAge: number, onChange: () => void) {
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
