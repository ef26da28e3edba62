import type { Completion, Logged, Sink } from './request.js';

/** A status that comes more requests later than this is not waited for. */
const MAX_HELD = 10_000;

/** Joins a request to the later line that has its status, and keeps the requests in their order. */
export class Completions {
  readonly #held = new Set<Logged>();
  readonly #open = new Map<string, Logged>();
  #any = false;

  constructor(private readonly sink: Sink) {}

  add(request: Logged): void {
    if (request.id === undefined && this.#held.size === 0) return this.sink.request(request);
    this.#held.add(request);
    if (request.id !== undefined) this.#open.set(request.id, request);
    if (this.#held.size > 2 * MAX_HELD) this.flush(MAX_HELD);
  }

  /** False if no request waits for it. */
  complete({ completes, status }: Completion): boolean {
    const request = this.#open.get(completes);
    if (!request) return false;
    // It stays open: an error's line may come before the one with the status that was sent.
    Object.assign(request, { status, statusAssumed: false });
    return (this.#any = true);
  }

  flush(keep = 0): void {
    for (const request of this.#held) {
      if (this.#held.size <= keep) break;
      this.#held.delete(request);
      const { id } = request;
      if (id !== undefined && this.#open.get(id) === request) this.#open.delete(id);
      // Where others were completed, this one was never answered.
      if (id !== undefined && this.#any && request.statusAssumed)
        Object.assign(request, { status: 0, statusAssumed: false });
      this.sink.request(request);
    }
  }
}
