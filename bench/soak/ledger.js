/** What has been written, and a judgement of every answer against it. */
export class Ledger {
  counts = { requests: 0, writes: 0, hit: 0, joined: 0, miss: 0, bypass: 0, wrong: 0, failed: 0 };
  /** The first few wrong answers and failures. */
  examples = [];
  #writes = new Map();
  #stale = [];

  note(kind, detail) {
    this.counts[kind] += 1;
    if (this.examples.length < 10) this.examples.push({ kind, ...detail });
  }

  /** Called when the client has the response to a write. */
  wrote(subject, write) {
    this.counts.writes += 1;
    if (!this.#writes.has(subject)) this.#writes.set(subject, []);
    this.#writes.get(subject).push({ ...write, at: performance.now() });
  }

  /** Called before a read is sent. The result takes its answer. */
  reading(subject, web) {
    const writes = this.#writes.get(subject) ?? [];
    const known = writes.length;
    const at = performance.now();
    return (version, outcome) => {
      const missed = writes.filter((write, index) => index < known && write.version > version);
      if (missed.length > 0) this.#stale.push({ subject, web, at, version, outcome, missed });
    };
  }

  /**
   * Guarantee 4 allows a stale entry only if, for every write that it lacks, the write's process
   * said that it could not reach the store, another process served it, and `ttl` had not passed.
   */
  staleAnswers(undelivered, ttl) {
    const excused = (read) =>
      ['hit', 'joined'].includes(read.outcome) &&
      read.missed.every(
        ({ id, rejected, web, at }) =>
          (rejected || undelivered.has(id)) && web !== read.web && read.at - at <= ttl,
      );
    return {
      allowed: this.#stale.filter(excused),
      forbidden: this.#stale.filter((read) => !excused(read)),
    };
  }
}
