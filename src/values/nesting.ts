import { AsyncLocalStorage } from 'node:async_hooks';
import { MAX_LATE_TAGS } from '../entries/invalidation.js';
import { stateOf } from '../request/state.js';
import type { Asked } from './options.js';

/** One run of a user's `load`. */
export class Run {
  /** The value's own, and those of every value that the run has read. */
  readonly tags: Set<string>;
  /** The calls of `remember` that it has under way. */
  readonly awaits = new Set<Asked>();

  constructor(
    readonly asked: Asked,
    readonly outer: Run | undefined,
    readonly isBackground = false,
  ) {
    this.tags = new Set(asked.tags);
  }
}

/** Knows which `load` a call comes from, so that a value depends on the values it is made of. */
export class Nesting {
  readonly #context = new AsyncLocalStorage<Run>();
  readonly #running = new Set<Run>();

  get current(): Run | undefined {
    const run = this.#context.getStore();
    return run && this.#running.has(run) ? run : undefined;
  }

  async run(run: Run, load: () => unknown): Promise<unknown> {
    this.#running.add(run);
    try {
      return await this.#context.run(run, load);
    } finally {
      this.end(run);
    }
  }

  end(run: Run): void {
    this.#running.delete(run);
    // While it is enabled, every promise of the app pays for it.
    if (this.#running.size === 0) this.#context.disable();
  }

  /** Gives tags to the response that asked, and to each load that the call is inside. */
  depend({ req }: Asked, inside: Run | undefined, tags: readonly string[]): void {
    if (req) stateOf(req)?.addTags(tags);
    if (!inside) return;
    for (const tag of tags) if (inside.tags.size <= MAX_LATE_TAGS) inside.tags.add(tag);
    this.depend(inside.asked, inside.outer, tags);
  }

  /** Whether the load of `key` is `run`, or waits for it through other loads of this process. */
  waitsFor(key: string, run: Run): boolean {
    const keys = new Set([key]);
    for (const next of keys) {
      if (next === run.asked.key) return true;
      for (const { asked, awaits } of this.#running)
        if (asked.key === next) for (const inner of awaits) keys.add(inner.key);
    }
    return false;
  }
}
