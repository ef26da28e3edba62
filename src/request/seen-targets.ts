// Format 1. Each field of the book is a keyed hash, and holds one sealed `SeenTarget` as JSON.
import type { Book, Ledger } from '../backends/ledger.js';
import { growingLru } from '../config/lru.js';
import type { Keyring } from '../entries/keyring.js';
import { fitOf, patternFrom } from '../http/route-pattern.js';
import type { Destination } from '../jobs/run.js';
import type { Policy } from './policy.js';
import { refusal, type Routes } from './routes.js';
import type { RequestState } from './state.js';
import { Memo } from '../config/memo.js';

/** A record outlives the last process that saw its target by this long. */
const KEEP_MS = 600_000;
const RENEW_MS = 30_000;
const MAX_TARGETS = 1000;
const MAX_FOR_ONE_ROUTE = 20;
const BOOK: Book = { name: 'targets1', ttl: KEEP_MS, maxFields: 4 * MAX_TARGETS };

interface SeenTarget extends Omit<Destination, 'traces'> {
  /** Default `GET`. */
  method?: string;
  pattern: string;
  steps: string[];
  caching: boolean;
  until: number;
}

/** A path without `cache()` is soon looked at again: its route may yet be added. */
const SHAPE_MS = 1000;
const unknownShape = () => ({ caches: false, until: 0 });
const shapeOf = (method: string, path: string) =>
  method + path.slice(0, 300).replace(/\/(?:\d+|[\da-f-]{20,})(?=\/|$)/g, '/0');

interface Parts {
  routes: Routes;
  ledger: Ledger;
  keyring: Keyring;
  now(): number;
}

/**
 * Finds the target that a path leads to. The routing tables come first. A target that they do not
 * show is known once a live request has reached it, in any process, along with the steps that this
 * request took. A prefetch to it may take those steps and no others.
 */
export class SeenTargets {
  readonly #own = new Map<string, SeenTarget>();
  readonly #counts = new Map<string, number>();
  /** Routes that the tables do show. Capped, since a mount's name can come from the client's path. */
  readonly #visible = growingLru<true>(10 * MAX_TARGETS);
  readonly #shapes = new Memo<{ caches: boolean; until: number }>(2000);
  #others: SeenTarget[] = [];
  #reading: Promise<void> | undefined;
  #sharedAt = 0;

  constructor(private readonly parts: Parts) {}

  /** Call for each live request at a target. */
  note(state: RequestState, policy: Policy, route: string): void {
    const { method } = state;
    if (this.#visible.has(method + route)) return;
    const match = this.parts.routes.matchNow(method, state.path);
    if (refusal(match) === undefined && match.route === route)
      return void this.#visible.set(method + route, true);

    const { pattern: given, steps } = state.trace;
    const pattern = patternOf(state, given);
    const id = JSON.stringify([method, route, pattern, steps]);
    const count = this.#counts.get(route) ?? 0;
    if (this.#own.has(id) || count >= MAX_FOR_ONE_ROUTE || this.#own.size >= MAX_TARGETS) return;
    this.#counts.set(route, count + 1);
    const about = { method, caching: policy.caching !== undefined, until: 0 };
    this.#own.set(id, { ...destinationOf(route, policy), pattern, steps, ...about });
    void this.#share();
  }

  /** Call when a request that was not watched has missed at `cache()`. */
  noteCache({ method, path }: RequestState): void {
    this.#shapes.get(shapeOf(method, path), unknownShape).caches = true;
  }

  /** A string says why no prefetch may go to that path. */
  find(method: string, path: string): Destination | string {
    const match = this.parts.routes.matchNow(method, path);
    const refused = refusal(match);
    if (refused === undefined) return destinationOf(match.route as string, match.policy as Policy);
    const seen = match.exempt ? [] : this.#fitting(method, path);
    const [best] = seen;
    if (!best) return refused;
    const { route, isPublic, timeout } = best;
    return { route, isPublic, timeout, traces: seen.map(({ steps }) => steps) };
  }

  /** Asked of every read, so paths that differ only in their ids share one answer. A wrong "no" is safe. */
  mayCache(method: string, path: string, now: number): boolean {
    const known = this.#shapes.get(shapeOf(method, path), unknownShape);
    if (now >= known.until && !known.caches) {
      known.until = now + SHAPE_MS;
      known.caches = this.parts.routes.match(method, path).policy?.caching !== undefined;
    }
    const anyHidden = this.#own.size + this.#others.length > 0;
    return known.caches || (anyHidden && this.#fitting(method, path).some((one) => one.caching));
  }

  /** Takes what the other processes have seen. Never rejects. */
  refresh(): Promise<void> {
    return (this.#reading ??= this.#read()
      .catch(() => undefined)
      .finally(() => (this.#reading = undefined)));
  }

  /** Call now and then. Never rejects. */
  async renew(): Promise<void> {
    if (this.#own.size > 0 && this.parts.now() > this.#sharedAt + RENEW_MS) await this.#share();
  }

  /** The most specific first. */
  #fitting(method: string, path: string): SeenTarget[] {
    const now = this.parts.now();
    return [...this.#own.values(), ...this.#others.filter(({ until }) => until > now)]
      .flatMap((target) => {
        const fit = (target.method ?? 'GET') === method ? fitOf(target.pattern, path) : undefined;
        return fit === undefined ? [] : { target, fit };
      })
      .sort((a, b) => b.fit.localeCompare(a.fit))
      .map(({ target }) => target);
  }

  async #share(): Promise<void> {
    const { ledger, keyring } = this.parts;
    this.#sharedAt = this.parts.now();
    const fields = Array.from(this.#own, ([id, target]): [string, Buffer] => {
      const field = keyring.newest.name(`target ${id}`);
      return [field, keyring.sealJson({ ...target, until: this.#sharedAt + KEEP_MS }, field)];
    });
    await ledger.put(BOOK, fields).catch(() => (this.#sharedAt = 0));
  }

  async #read(): Promise<void> {
    const { ledger, keyring } = this.parts;
    const [live, past]: [SeenTarget[], string[]] = [[], []];
    for (const [field, record] of await ledger.read(BOOK)) {
      const target = keyring.openJson(record, field) as SeenTarget | undefined;
      if (target && target.until <= this.parts.now()) past.push(field);
      else if (target) live.push(target);
    }
    this.#others = live;
    await ledger.remove(BOOK, past);
  }
}

const destinationOf = (route: string, { shared, timeout }: Policy): Destination => ({
  route,
  isPublic: shared === true,
  timeout,
});

/** A regular expression, or a route that a rewrite leads to, says nothing of the client's path. */
function patternOf({ path, req }: RequestState, given: string | undefined): string {
  if (given === undefined) return path;
  return fitOf(given, path) === undefined ? patternFrom(path, req.params ?? {}) : given;
}
