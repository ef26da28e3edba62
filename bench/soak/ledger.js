import { TTL_MS } from './routes.js';

/** The counts that must be zero. */
export const VIOLATIONS = {
  wrongUser: 'wrong user',
  wrongHeader: 'wrong header',
  staleWrite: 'stale after a write',
  staleInvalidation: 'stale after an invalidation',
  staleTracked: 'stale after a tracked write',
  failed: 'failed',
};

export const isFromEntry = (outcome) => outcome === 'hit' || outcome === 'joined';

/** The oracle: what has been written, and a judgement of every answer against it. */
export class Ledger {
  counts = {};
  /** The first few violations of each kind. */
  examples = [];
  #writes = new Map();
  /** Stale answers that guarantee 4 allows if their writes turn out to be undelivered. */
  #doubtful = [];

  /** `strict` allows no stale answer at all. */
  constructor(strict) {
    this.strict = strict;
  }

  count(name) {
    return (this.counts[name] = (this.counts[name] ?? 0) + 1);
  }

  note(kind, detail) {
    if (this.count(kind) <= 3) this.examples.push({ kind, ...detail });
  }

  /** Called when the client has the response to a write. */
  wrote(subject, write) {
    this.count('writes');
    if (!this.#writes.has(subject)) this.#writes.set(subject, []);
    this.#writes.get(subject).push({ ...write, at: performance.now() });
  }

  /** Called before a read is sent to `web`. The result takes its answer. */
  reading(subject, web, expected) {
    const writes = this.#writes.get(subject) ?? [];
    const known = writes.length;
    const at = performance.now();
    return (answer, outcome) => {
      const read = { web, at, outcome, expected, answer };
      if (['user', 'path', 'shelf'].some((key) => answer[key] !== expected[key])) {
        return this.note('wrongUser', read);
      }
      if (answer.header !== expected.header) return this.note('wrongHeader', read);
      read.missed = writes.filter(
        ({ version }, index) => index < known && !(answer.version >= version),
      );
      if (read.missed.length === 0) return;
      if (this.#mayBeAllowed(read)) this.#doubtful.push(read);
      else this.#noteStale(read, read.missed);
    };
  }

  /** Judges the doubtful answers, once every process has said what it could not deliver. */
  settle(undelivered) {
    for (const read of this.#doubtful.splice(0)) {
      const delivered = read.missed.filter(({ id }) => !undelivered.has(id));
      if (delivered.length === 0) this.count('allowed stale');
      else this.#noteStale(read, delivered);
    }
  }

  #mayBeAllowed({ web, at, outcome, answer, missed }) {
    if (this.strict || !(isFromEntry(outcome) || answer.reused)) return false;
    return missed.every((write) => write.web !== web && at - write.at <= TTL_MS);
  }

  #noteStale(read, writes) {
    for (const kind of new Set(writes.map((write) => write.kind))) this.note(kind, read);
  }
}
