import type { IncomingMessage } from 'node:http';
import type { Evidence } from '../entries/dependencies.js';
import { giveValue, Reads, RecordWatch } from '../http/record-watch.js';

type Diverted = 'headers' | 'rawHeaders' | 'headersDistinct' | 'cookies' | 'query';

const WATCH = Symbol('forefetch.watch');
type Watched = { [WATCH]?: RequestWatch };

/** Reads of the property go to the request's watch, until the app gives it another value. All requests share it. */
const accessorFor = (name: Diverted): PropertyDescriptor => ({
  configurable: true,
  get(this: Watched) {
    return this[WATCH]?.fetch(name);
  },
  set(this: Watched, value: unknown) {
    if (value !== this[WATCH]?.fetch(name)) giveValue(this, name, value);
  },
});

const ACCESSORS = {
  headers: accessorFor('headers'),
  rawHeaders: accessorFor('rawHeaders'),
  headersDistinct: accessorFor('headersDistinct'),
  cookies: accessorFor('cookies'),
  query: accessorFor('query'),
};

/** It stays as enumerable as it was. */
const divert = (holder: object, name: Diverted) =>
  Object.defineProperty(holder, name, ACCESSORS[name]);

const inherited = (holder: object, name: string) =>
  Reflect.get(Object.getPrototypeOf(holder) as object, name, holder) as object;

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
  /** While paused, it is the engine that reads. */
  paused = false;
  readonly #headers: RecordWatch;
  readonly #rawHeaders: string[];
  #distinct: RecordWatch | undefined;
  #cookies: RecordWatch | undefined;
  #query: RecordWatch | undefined;
  #before: Reads | undefined;
  #rawRead = false;

  /** `late`: the app has had the request for a while, and may have read anything. */
  constructor(
    private readonly request: { raw: IncomingMessage; req: object },
    private readonly late = false,
  ) {
    const req = request.raw;
    this.#headers = new RecordWatch(req.headers, this);
    this.#rawHeaders = req.rawHeaders;
    this.#link(req);
    divert(req, 'headers');
    divert(req, 'rawHeaders');
    if ('headersDistinct' in req) divert(req, 'headersDistinct');
  }

  /** What the app gets for that property of its request. */
  fetch(name: Diverted): unknown {
    switch (name) {
      case 'headers':
        this.onHeaders?.();
        return this.#headers.fetched();
      case 'rawHeaders':
        this.#rawRead ||= !this.paused;
        return this.#rawHeaders;
      case 'headersDistinct':
        this.#distinct ??= new RecordWatch(
          this.unwatched(() => inherited(this.request.raw, name)),
          this,
        );
        return this.#distinct.fetched();
      default:
        return (name === 'cookies' ? this.#cookies : this.#query)?.fetched();
    }
  }

  unwatched<T>(act: () => T): T {
    const was = this.paused;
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
    if (!this.late) this.#before = this.#before ? merge(this.#before, reads) : reads;
    if (also.cookies) this.#cookies ??= this.#watchProperty('cookies');
    if (also.query) this.#query ??= this.#watchProperty('query');
  }

  /** Ends the watch. */
  finish(): Pick<Evidence, 'before' | 'handler' | 'cookies' | 'query'> {
    this.paused = true;
    const [cookies, query] = [this.#cookies?.take(), this.#query?.take()];
    const handler = this.#takeHeaders();
    this.end();
    return { before: this.#before, handler, cookies, query };
  }

  /** Ends the watch of a request whose response will not be stored. */
  end(): void {
    this.paused = true;
    this.#headers.end();
    this.#distinct?.end();
    this.#cookies?.end();
    this.#query?.end();
  }

  #link(holder: object): void {
    Object.defineProperty(holder, WATCH, { value: this, configurable: true });
  }

  #takeHeaders(): Reads {
    const all = this.#headers.take();
    if (this.#distinct) merge(all, this.#distinct.take());
    all.listed ||= this.#rawRead;
    this.#rawRead = false;
    return all;
  }

  #watchProperty(name: 'cookies' | 'query'): RecordWatch | undefined {
    const { req } = this.request;
    const value: unknown = Reflect.get(req, name);
    if (typeof value !== 'object' || value === null) return undefined;
    const watch = new RecordWatch(value, this);
    this.#link(req);
    if (Object.hasOwn(req, name)) divert(req, name);
    else {
      // Express 5 parses the query anew for each read, so a change to the result does not last.
      Object.defineProperty(req, name, {
        configurable: true,
        get: () => watch.renewed(inherited(req, name)),
      });
    }
    return watch;
  }
}
