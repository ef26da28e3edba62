import type { IncomingMessage } from 'node:http';
import type { Evidence } from '../entries/dependencies.js';
import { Reads, RecordWatch } from '../http/record-watch.js';

/** Routes each read of a property through `read`, until the app gives it another value. */
function divert(holder: object, name: string, read: () => unknown): void {
  const enumerable = Object.prototype.propertyIsEnumerable.call(holder, name);
  Object.defineProperty(holder, name, {
    configurable: true,
    enumerable,
    get: read,
    set(value: unknown) {
      if (value !== read()) Object.defineProperty(holder, name, { value, writable: true });
    },
  });
}

function merge(into: Reads, reads: Reads): Reads {
  for (const name of reads.named) into.named.add(name);
  into.listed ||= reads.listed;
  into.serialised ||= reads.serialised;
  into.probed ||= reads.probed;
  return into;
}

/** Records what the app reads of a request whose response may be stored. */
export class RequestWatch {
  /** Called whenever the app fetches the headers. */
  onHeaders: (() => void) | undefined;
  /** Of `headers`, and of `headersDistinct` once the app asks for that. */
  readonly #headers: RecordWatch[] = [];
  #cookies: RecordWatch | undefined;
  #query: RecordWatch | undefined;
  #before: Reads | undefined;
  #rawRead = false;
  #paused = false;

  /** `late`: the app has had the request for a while, and may have read anything. */
  constructor(
    private readonly request: { raw: IncomingMessage; req: object },
    late = false,
  ) {
    const req = request.raw;
    this.#before = late ? undefined : new Reads();
    const headers = this.#watchHeaders(req.headers);
    divert(req, 'headers', () => {
      this.onHeaders?.();
      return headers.fetched();
    });
    const { rawHeaders } = req;
    divert(req, 'rawHeaders', () => {
      this.#rawRead ||= !this.#paused;
      return rawHeaders;
    });
    if (!('headersDistinct' in req)) return;
    let distinct: RecordWatch | undefined;
    const original = () =>
      Reflect.get(Object.getPrototypeOf(req) as object, 'headersDistinct', req) as object;
    divert(req, 'headersDistinct', () => {
      distinct ??= this.#watchHeaders(this.unwatched(original));
      return distinct.fetched();
    });
  }

  /** While paused, it is the engine that reads. */
  set paused(paused: boolean) {
    this.#paused = paused;
    for (const watch of [...this.#headers, this.#cookies, this.#query]) {
      if (watch) watch.paused = paused;
    }
  }

  unwatched<T>(act: () => T): T {
    const was = this.#paused;
    this.paused = true;
    try {
      return act();
    } finally {
      this.paused = was;
    }
  }

  /** From here on, reads are the handler's. */
  startHandler(also: { cookies: boolean; query: boolean }): void {
    const reads = this.#takeHeaders();
    if (this.#before) merge(this.#before, reads);
    if (also.cookies) this.#cookies ??= this.#watchProperty('cookies');
    if (also.query) this.#query ??= this.#watchProperty('query');
  }

  /** Ends the watch. */
  finish(): Pick<Evidence, 'before' | 'handler' | 'cookies' | 'query'> {
    this.paused = true;
    const [cookies, query] = [this.#cookies?.take(), this.#query?.take()];
    return { before: this.#before, handler: this.#takeHeaders(), cookies, query };
  }

  #takeHeaders(): Reads {
    const all = this.#headers.reduce((sum, watch) => merge(sum, watch.take()), new Reads());
    all.listed ||= this.#rawRead;
    this.#rawRead = false;
    return all;
  }

  #watchHeaders(headers: object): RecordWatch {
    const watch = new RecordWatch(headers);
    watch.paused = this.#paused;
    this.#headers.push(watch);
    return watch;
  }

  #watchProperty(name: string): RecordWatch | undefined {
    const { req } = this.request;
    const value: unknown = Reflect.get(req, name);
    if (typeof value !== 'object' || value === null) return undefined;
    const watch = new RecordWatch(value);
    watch.paused = this.#paused;
    if (Object.hasOwn(req, name)) divert(req, name, () => watch.fetched());
    else {
      // Express 5 parses the query anew for each read, so a change to the result does not last.
      const fresh = () => Reflect.get(Object.getPrototypeOf(req) as object, name, req) as object;
      Object.defineProperty(req, name, { configurable: true, get: () => watch.renewed(fresh()) });
    }
    return watch;
  }
}
