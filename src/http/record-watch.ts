// Watches which names are read of an object such as `req.headers`. A Proxy would see everything,
// but structuredClone and postMessage refuse one. So the names that are there get getters, and a
// Proxy behind them, as the prototype, sees those that are not. What neither sees (`in`,
// `Object.keys`) shows as a use of the object that no read accounts for.
//
// V8 makes hidden classes for each new prototype, so requests take turns with their Proxies. It keeps
// getters until a full collection, so they lead to the request only for as long as it is watched.
import { inspect } from 'node:util';

/** What was read of an object, such as `req.headers`, in one stretch of a request. */
export class Reads {
  readonly named = new Set<string>();
  /** All of it was copied, or gone through. */
  listed = false;
  /** All of it was turned into text, as a logger does. */
  serialised = false;
  /** It was looked at in a way that shows which names are there, and no value. */
  probed = false;
}

type Values = Record<string, unknown>;

/** Whether it is the engine that reads. The watches of one request share one. */
export interface Pause {
  paused: boolean;
}

/** Turns an accessor into a plain property, or hides an inherited one behind one. */
export function giveValue(holder: object, name: string, value: unknown): void {
  const fresh = Object.hasOwn(holder, name) ? {} : { configurable: true, enumerable: true };
  Object.defineProperty(holder, name, { ...fresh, value, writable: true });
}

/** What a view's getters hold on to. */
class Link {
  constructor(public watch: RecordWatch | undefined) {}
}

function defineWatched(view: Values, name: string, value: unknown, link: Link): void {
  // The getter and the setter in one, which halves what is left to collect.
  function access(this: object, ...given: unknown[]) {
    if (given.length === 0) {
      link.watch?.noteRead(name);
      return value;
    }
    link.watch?.noteWrite(Object.hasOwn(this, name) ? name : undefined);
    return giveValue(this, name, given[0]);
  }
  Object.defineProperty(view, name, {
    configurable: true,
    enumerable: true,
    get: access,
    set: access,
  });
}

/** The prototype of a view: it tells its `watch` of the names that are asked for and not there. */
class Backstop {
  watch: RecordWatch | undefined;
  readonly proxy: object;

  constructor(base: object) {
    this.proxy = new Proxy(base, {
      get: (_, name, receiver) => {
        if (name === inspect.custom) {
          return () => {
            this.watch?.noteSerialising();
            return { ...(receiver as object) };
          };
        }
        this.watch?.noteAbsent(name, base);
        return Reflect.get(base, name, receiver) as unknown;
      },
      has: (_, name) => {
        this.watch?.noteAbsent(name, base);
        return name in base;
      },
      set: (_, name, value, receiver) => {
        this.watch?.noteWrite(undefined);
        return Reflect.set(base, name, value, receiver);
      },
      // `for...in` gets here.
      ownKeys: () => {
        this.watch?.noteProbe();
        return Reflect.ownKeys(base);
      },
    });
  }
}

const BARE = Object.create(null) as object;
const MAX_SPARE = 256;
/** For each prototype: the backstops that nobody uses, and the one of the views that are no longer watched. */
const backstops = new WeakMap<object, { spare: Backstop[]; unwatched: Backstop }>();

function backstopsFor(base: object) {
  let known = backstops.get(base);
  if (!known) backstops.set(base, (known = { spare: [], unwatched: new Backstop(base) }));
  return known;
}

export class RecordWatch {
  readonly #backstops;
  #backstop: Backstop | undefined;
  /** Stands in for the object. */
  #view: Values;
  readonly #link = new Link(this);
  /** The names that still have their getter. */
  #watched!: string[];
  #reads: Reads | undefined;
  /** Since the object was last fetched: the names read of those, and whether anything was done. */
  readonly #run: string[] = [];
  #accounted = true;
  #serialising = false;
  /** Earlier views have its backstop too. */
  #renewed = false;

  constructor(
    source: object,
    private readonly pause: Pause,
  ) {
    const base = (Object.getPrototypeOf(source) ?? BARE) as object;
    this.#backstops = backstopsFor(base);
    this.#backstop = this.#backstops.spare.pop() ?? new Backstop(base);
    this.#backstop.watch = this;
    this.#view = this.#viewOf(source);
  }

  /** Call whenever the object is fetched from its holder. */
  fetched(): Values {
    if (!this.pause.paused) {
      this.#settle();
      this.#accounted = false;
    }
    return this.#view;
  }

  /** As `fetched`, from a holder that makes a new object each time. */
  renewed(source: object): Values {
    this.fetched();
    this.#renewed = true;
    return (this.#view = this.#viewOf(source));
  }

  /** What was read since the last call. */
  take(): Reads {
    this.#settle();
    const reads = this.#reads ?? new Reads();
    this.#reads = undefined;
    return reads;
  }

  /** Call when no more reads count. The view goes on working. */
  end(): void {
    const backstop = this.#backstop;
    const { spare, unwatched } = this.#backstops;
    if (!backstop) return;
    this.#backstop = backstop.watch = this.#link.watch = undefined;
    // A frozen view keeps its prototype.
    const freed = !this.#renewed && Reflect.setPrototypeOf(this.#view, unwatched.proxy);
    if (freed && spare.length < MAX_SPARE) spare.push(backstop);
  }

  noteRead(name: string): void {
    if (this.pause.paused) return;
    this.#accounted = true;
    // An app may keep the object, and go on reading it for as long as its stream lasts.
    if (this.#run.push(name) > 1000) this.#settle();
  }

  /** From now on the value of that name is the app's own. */
  noteWrite(name: string | undefined): void {
    this.#accounted = true;
    if (name !== undefined) this.#watched = this.#watched.filter((other) => other !== name);
  }

  noteAbsent(name: string | symbol, base: object): void {
    if (this.pause.paused || typeof name === 'symbol' || name in base || name === 'then') return;
    this.#accounted = true;
    if (name === 'toJSON') this.#serialising = true;
    else (this.#reads ??= new Reads()).named.add(name);
  }

  noteProbe(): void {
    if (!this.pause.paused) (this.#reads ??= new Reads()).probed = true;
  }

  noteSerialising(): void {
    this.#serialising = !this.pause.paused;
  }

  #viewOf(source: object): Values {
    const view = Object.create((this.#backstop ?? this.#backstops.unwatched).proxy) as Values;
    this.#watched = Object.keys(source);
    for (const name of this.#watched)
      defineWatched(view, name, (source as Values)[name], this.#link);
    return view;
  }

  /** A run that covers every name was a listing; a name read more often was also asked for. */
  #settle(): void {
    if (this.#accounted && this.#run.length === 0 && !this.#serialising) return;
    const reads = (this.#reads ??= new Reads());
    if (!this.#accounted) reads.probed = true;
    const counts = new Map<string, number>();
    for (const name of this.#run) counts.set(name, (counts.get(name) ?? 0) + 1);
    let listings = counts.size > 1 || this.#serialising ? Infinity : 0;
    for (const name of listings > 0 ? this.#watched : []) {
      if (Object.hasOwn(this.#view, name)) listings = Math.min(listings, counts.get(name) ?? 0);
    }
    if (listings > 0) reads[this.#serialising ? 'serialised' : 'listed'] = true;
    for (const [name, count] of counts) if (count > listings) reads.named.add(name);
    this.#run.length = 0;
    this.#accounted = true;
    this.#serialising = false;
  }
}
