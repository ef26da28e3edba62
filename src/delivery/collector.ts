import { isUtf8 } from 'node:buffer';
import type { Problems } from '../events/problems.js';
import { decoded } from '../http/content-encoding.js';
import type { Caller } from '../jobs/job.js';
import type { Errand } from '../jobs/run.js';
import type { Errands } from '../worker/errands.js';
import type { CrossOrigin } from './cors.js';
import { Message, type HeaderLines } from './message.js';

const MAX_BYTES = 256 * 1024;
const PROBLEM_MS = 600_000;

/** For the connection, or for a proxy, which takes them out. */
const NOT_FOR_PAGES =
  /^(connection|keep-alive|x-accel-.*|surrogate-.*|(\w+-)*cdn-cache-control|cache-tags?|xkey)$/;
/** A browser or a proxy would act on them, which a script cannot do in its place. */
const ACTED_ON = /^(set-cookie2?|clear-site-data|x-accel-redirect|x-sendfile|transfer-encoding)$/;

/** Why a response is not delivered, and the cure. */
const FAULTS = {
  cors: [
    'the app’s CORS headers would not let the page fetch it',
    'If it should, have the app itself allow that origin and the page’s headers, by name. What a proxy adds is not seen.',
  ],
  header: [
    'it has a header that only a browser or a proxy can act on, such as Set-Cookie',
    'Leave that header out when prefetch.isPrefetch(req) is true, if the page can do without it.',
  ],
  'single-use': [
    'the app reads a header that belongs to one request, such as a CSRF token',
    'Take it out of the client’s "headers", or do not read it in a GET.',
  ],
  replacers: [
    'it holds the value of a replacer, such as a CSRF token',
    'The page fetches it itself, and gets a hit. To have it delivered, move that value to another response.',
  ],
  size: ['it is over 256 kB', 'The page fetches it itself, and gets a hit. Nothing need be done.'],
  encoding: ['its Content-Encoding cannot be undone', 'Use gzip, deflate, br or zstd.'],
} as const;

/** Who a stream goes to. */
export interface Page {
  caller: Caller;
  /** The headers that its script has set. */
  names: string[];
  /** Those of them that it sent, and that an errand does not carry. */
  dropped: string[];
  crossOrigin: CrossOrigin | undefined;
}

/** A response, as a page gets it. */
export interface Parcel {
  url: string;
  status: number;
  statusText: string;
  headers: HeaderLines;
  body?: string;
  base64?: string;
  /** For how many milliseconds it is fresh, from when it was asked for. */
  ttl: number;
  /** Those of the page's `names` that the app did not read. */
  free: string[];
}

export interface CollectorParts {
  errands: Errands;
  problems: Problems;
  now: () => number;
}

/** Gets what a page would be answered from an entry, if it asked now. The entry stays. */
export class Collector {
  constructor(private readonly parts: CollectorParts) {}

  async collect(url: string, page: Page): Promise<Parcel | undefined> {
    const { errands, now } = this.parts;
    const { caller, names, crossOrigin } = page;
    const askedAt = now();
    const errand: Errand = { kind: 'collect' };
    const ran = await errands.run(errand, url, caller);
    if (!ran) return undefined;
    const refuse = (fault: keyof typeof FAULTS) => void this.#report(ran.route, fault);
    if (errand.hasReplacers) return refuse('replacers');
    const message = Message.parse(ran.bytes);
    if (!message || !errand.found) return undefined;
    const { freshUntil, dependsOn } = errand.found;
    const { status, statusText } = message;
    // A fetch follows a redirect. Earlier middleware may have answered in the entry's place.
    if (status < 200 || (status >= 300 && status < 400) || status >= 500) return undefined;

    // In this order: where the app sends no CORS headers, a preflight would fall to its catch-all.
    if (crossOrigin?.mayRead(message) === false || !(await this.#maySend(url, page)))
      return refuse('cors');
    if (message.headers.some(([name]) => ACTED_ON.test(name))) return refuse('header');
    if (page.dropped.some(dependsOn)) return refuse('single-use');
    const body = decoded(message.body, message.header('content-encoding') ?? '');
    if (body.length === 0 && message.body.length > 0) return refuse('encoding');
    if (body.length > MAX_BYTES) return refuse('size');
    const isShown = (name: string) =>
      !NOT_FOR_PAGES.test(name) && crossOrigin?.maySee(message, name) !== false;
    return {
      url,
      status,
      statusText,
      headers: message.headers.filter(([name]) => isShown(name)),
      ...(isUtf8(body) ? { body: body.toString() } : { base64: body.toString('base64') }),
      ttl: Math.floor(freshUntil - askedAt),
      free: names.filter((name) => !dependsOn(name)),
    };
  }

  async #maySend(url: string, { caller, crossOrigin }: Page): Promise<boolean> {
    if (!crossOrigin?.unsafe.length) return true;
    const headers = crossOrigin.preflightHeaders(caller.headers);
    const ran = await this.parts.errands.run({ kind: 'preflight' }, url, { ...caller, headers });
    const answer = ran && Message.parse(ran.bytes);
    return answer !== undefined && crossOrigin.maySend(answer);
  }

  #report(route: string, fault: keyof typeof FAULTS): void {
    const [why, cure] = FAULTS[fault];
    const message = `A response of ${route} was not delivered to a page, because ${why}.`;
    const problem = { code: 'undelivered', level: 'warning', route, message, cure } as const;
    this.parts.problems.raise(`undelivered ${fault} ${route}`, problem, PROBLEM_MS);
  }
}
