import type { CdnSettings } from '../config/cdn.js';
import { finishesWithin, within } from '../config/timing.js';
import { messageOf, type Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import { CdnKeys, type Purge } from './keys.js';
import { Pace } from './pace.js';

const FIRST_PAUSE_MS = 100;
/** The longest backoff, and the longest `Retry-After` that a caller waits for. */
const LONGEST_PAUSE_MS = 15_000;
/** Past this many, the key that all entries have is purged in their place. */
const MAX_PENDING = 20_000;
const TOPIC = 'cdn purge';
const NOTICE_MS = 3_600_000;

/** A failure that says when another attempt may work: in `retryIn` milliseconds, or never. */
export class PurgeRefused extends Error {
  override name = 'PurgeRefused';

  constructor(
    message: string,
    readonly retryIn: number,
  ) {
    super(message);
  }
}

/** Someone who waits for keys to arrive. The keys stay pending when it gives up. */
interface Caller {
  total: number;
  left: Set<string>;
  failures: number;
  resolve: () => void;
  reject: (error: Error) => void;
}

const isFinal = (error: unknown) => error instanceof PurgeRefused && error.retryIn === Infinity;

/** One process's purges: merged into batches, sent one at a time, and repeated until they arrive. */
export class Purges {
  readonly keys: CdnKeys;
  readonly #pace: Pace;
  readonly #pending = new Set<string>();
  /** Keys whose entries the store has yet to drop. */
  readonly #deferred = new Set<string>();
  readonly #callers = new Set<Caller>();
  #sending: string[] | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failure: { error: unknown; at: number; count: number; notBefore: number } | undefined;
  #closed = false;

  constructor(
    private readonly cdn: CdnSettings,
    scope: string,
    private readonly problems: Problems,
    private readonly log: Log,
  ) {
    this.keys = new CdnKeys(scope);
    this.#pace = new Pace(cdn.callsPerMinute);
  }

  /** Call once the store has dropped the entries, or the CDN would fetch them again. */
  async dropped(purge: Purge, call: string): Promise<void> {
    try {
      await this.send(this.keys.ofPurge(purge));
    } catch (error) {
      const next =
        this.#closed || isFinal((error as Error).cause)
          ? 'The CDN may serve them until they expire: call it again.'
          : 'This process keeps trying; until then, the CDN may serve them.';
      throw new Error(
        `forefetch: ${call}() dropped the entries, but ${messageOf(error)}. ${next}`,
        {
          cause: error,
        },
      );
    }
  }

  /** Resolves once the CDN has taken all the keys. */
  send(keys: readonly string[]): Promise<void> {
    if (keys.length === 0) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const left = new Set(keys);
      this.#callers.add({ total: left.size, left, failures: 0, resolve, reject });
      this.#add(keys);
      this.#schedule();
    });
  }

  /** Keeps a purge back until `resume`. */
  defer(purge: Purge): void {
    for (const key of this.keys.ofPurge(purge)) this.#deferred.add(key);
    if (this.#deferred.size <= MAX_PENDING) return;
    this.#deferred.clear();
    this.defer('all');
  }

  resume(): void {
    if (this.#deferred.size === 0) return;
    this.#add([...this.#deferred]);
    this.#deferred.clear();
    this.#schedule();
  }

  /** Tries for at most `drain` more milliseconds. Never rejects. */
  async close(drain: number): Promise<void> {
    const owed = () => [...this.#pending, ...(this.#sending ?? [])];
    if (this.#closed) return;
    await finishesWithin(drain, this.send(owed())).catch(() => undefined);
    this.#closed = true;
    this.#schedule();
    const lost = owed().length + this.#deferred.size;
    if (lost === 0) return;
    const message = `closed with ${lost} keys not purged. The CDN may serve their responses until they expire: call clear().`;
    this.log.always('error', message);
  }

  #add(keys: readonly string[]): void {
    for (const key of keys) this.#pending.add(key);
    if (this.#pending.size <= MAX_PENDING) return;
    const all = this.keys.ofPurge('all');
    this.#pending.clear();
    this.#add(all);
    for (const caller of this.#callers) caller.left = new Set(all);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#closed) return this.#giveUp(new Error('the engine was closed'), () => true);
    if (this.#sending || this.#pending.size === 0) return;
    const now = performance.now();
    let due = now + this.#pace.wait();
    if (this.#failure) {
      const { error, at, count, notBefore } = this.#failure;
      if (notBefore - now > LONGEST_PAUSE_MS) this.#giveUp(error, () => true);
      // A new caller does not sit out the long pause that earlier failures have built up.
      let failures = count;
      for (const caller of this.#callers) failures = Math.min(failures, caller.failures);
      const backoff = FIRST_PAUSE_MS * 2 ** (failures - 1) * (1 + Math.random() / 2);
      due = Math.max(due, notBefore, at + Math.min(backoff, LONGEST_PAUSE_MS));
    }
    if (due <= now) return void this.#sendBatch();
    this.#timer = setTimeout(() => this.#schedule(), Math.min(due - now, LONGEST_PAUSE_MS));
    if (this.#callers.size === 0) this.#timer.unref();
  }

  async #sendBatch(): Promise<void> {
    const { purge, timeout, batchSize } = this.cdn;
    const batch: string[] = (this.#sending = []);
    // Those who ask in the same turn share a call.
    await new Promise(setImmediate);
    for (const key of this.#pending) {
      if (batch.length === batchSize) break;
      batch.push(key);
      this.#pending.delete(key);
    }
    // Whoever asks later needs a later call, even for the same key.
    const callers = new Map(Array.from(this.#callers, (caller) => [caller, caller.left]));
    const controller = new AbortController();
    this.#pace.spend();
    try {
      await within(timeout, Promise.resolve(purge([...batch], { signal: controller.signal })));
      this.#failure = undefined;
      if (this.#pending.size === 0) this.problems.resolve(TOPIC);
      for (const [caller, left] of callers) {
        for (const key of batch) left.delete(key);
        caller.failures = 0;
        if (left.size === 0 && this.#callers.delete(caller)) caller.resolve();
      }
    } catch (error) {
      controller.abort();
      for (const caller of callers.keys()) caller.failures += 1;
      this.#failed(batch, error);
    }
    this.#sending = undefined;
    this.#schedule();
  }

  #failed(batch: string[], error: unknown): void {
    const problem = { code: 'cdn-purge', level: 'error' } as const;
    if (isFinal(error)) {
      this.#giveUp(error, ({ left }) => batch.some((key) => left.has(key)));
      const message = `The CDN refused a purge (${messageOf(error)}), so it may serve outdated responses.`;
      const cure = 'Check the token and the id in the "cdn" option, then call clear().';
      return this.problems.raise('cdn refusal', { ...problem, message, cure }, NOTICE_MS);
    }
    const at = performance.now();
    const asked = error instanceof PurgeRefused ? error.retryIn : 0;
    const count = (this.#failure?.count ?? 0) + 1;
    this.#failure = { error, at, count, notBefore: at + asked };
    this.#add(batch);
    this.#giveUp(error, ({ failures }) => failures > this.cdn.retries);
    if (count <= this.cdn.retries && asked <= LONGEST_PAUSE_MS) return;
    this.problems.raise(TOPIC, {
      ...problem,
      message: `Purges are not reaching the CDN (${messageOf(error)}), so it may serve outdated responses until they do.`,
      cure: 'They are being repeated. If the CDN limits their rate, set "callsPerMinute" in the "cdn" option to what your plan allows.',
    });
  }

  #giveUp(cause: unknown, isDue: (caller: Caller) => boolean): void {
    for (const caller of this.#callers) {
      if (!isDue(caller)) continue;
      this.#callers.delete(caller);
      const keys = `${caller.left.size} of ${caller.total} keys`;
      caller.reject(
        new Error(`the CDN's purge failed for ${keys} (${messageOf(cause)})`, { cause }),
      );
    }
  }
}
