// Watches which names are read of an object such as `req.headers`. A Proxy would see everything,
// but structuredClone and postMessage refuse one. So the names that are there get getters, and a
// Proxy behind them, as the prototype, sees those that are not. What neither sees (`in`,
// `Object.keys`) shows as a use of the object that no read accounts for.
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

export class RecordWatch {
  /** Stands in for the object. */
  #view: Values;
  paused = false;
  #reads = new Reads();
  /** The names that still have their getter. */
  readonly #watched = new Set<string>();
  /** Since the object was last fetched: the names read of those, and whether anything was done. */
  #run: string[] = [];
  #accounted = true;
  #serialising = false;

  constructor(source: object) {
    this.#view = this.#viewOf(source);
  }

  /** Call whenever the object is fetched from its holder. */
  fetched(): Values {
    if (!this.paused) {
      this.#settle();
      this.#accounted = false;
    }
    return this.#view;
  }

  /** As `fetched`, from a holder that makes a new object each time. */
  renewed(source: object): Values {
    this.fetched();
    this.#watched.clear();
    return (this.#view = this.#viewOf(source));
  }

  /** What was read since the last call. */
  take(): Reads {
    this.#settle();
    const reads = this.#reads;
    this.#reads = new Reads();
    return reads;
  }

  #viewOf(source: object): Values {
    const base = (Object.getPrototypeOf(source) ?? Object.create(null)) as object;
    const view = Object.create(new Proxy(base, this.#traps())) as Values;
    for (const [name, value] of Object.entries(source)) this.#define(view, name, value);
    return view;
  }

  #define(view: Values, name: string, value: unknown): void {
    this.#watched.add(name);
    Object.defineProperty(view, name, {
      configurable: true,
      enumerable: true,
      get: () => {
        if (!this.paused) this.#read(name);
        return value;
      },
      // From now on the value is the app's own.
      set: (given: unknown) => {
        this.#accounted = true;
        this.#watched.delete(name);
        Object.defineProperty(view, name, { value: given, writable: true });
      },
    });
  }

  #read(name: string): void {
    this.#accounted = true;
    // An app may keep the object, and go on reading it for as long as its stream lasts.
    if (this.#run.push(name) > 1000) this.#settle();
  }

  #absent(name: string | symbol, base: object): void {
    if (this.paused || typeof name === 'symbol' || name in base || name === 'then') return;
    this.#accounted = true;
    if (name === 'toJSON') this.#serialising = true;
    else this.#reads.named.add(name);
  }

  #traps(): ProxyHandler<object> {
    return {
      get: (base, name, receiver) => {
        if (name === inspect.custom) return this.#inspect;
        this.#absent(name, base);
        return Reflect.get(base, name, receiver) as unknown;
      },
      has: (base, name) => {
        this.#absent(name, base);
        return name in base;
      },
      set: (base, name, value, receiver) => {
        this.#accounted = true;
        return Reflect.set(base, name, value, receiver);
      },
      // `for...in` gets here.
      ownKeys: (base) => {
        if (!this.paused) this.#reads.probed = true;
        return Reflect.ownKeys(base);
      },
    };
  }

  readonly #inspect = () => {
    this.#serialising = !this.paused;
    return { ...this.#view };
  };

  /** A run that covers every name was a listing; a name read more often was also asked for. */
  #settle(): void {
    const reads = this.#reads;
    if (!this.#accounted) reads.probed = true;
    const counts = new Map<string, number>();
    for (const name of this.#run) counts.set(name, (counts.get(name) ?? 0) + 1);
    let listings = counts.size > 1 || this.#serialising ? Infinity : 0;
    for (const name of listings > 0 ? this.#watched : []) {
      if (Object.hasOwn(this.#view, name)) listings = Math.min(listings, counts.get(name) ?? 0);
    }
    if (listings > 0) reads[this.#serialising ? 'serialised' : 'listed'] = true;
    for (const [name, count] of counts) if (count > listings) reads.named.add(name);
    this.#run = [];
    this.#accounted = true;
    this.#serialising = false;
  }
}
