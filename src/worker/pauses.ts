const FAILURES_TO_PAUSE = 10;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

interface Trouble {
  failures: number;
  pauseMs: number;
  probeAt: number;
}

/** Pauses a route whose prefetches keep failing, and lets one through now and then as a probe. */
export class Pauses {
  readonly #troubled = new Map<string, Trouble>();

  allows(route: string): boolean {
    const trouble = this.#troubled.get(route);
    if (!trouble || trouble.failures < FAILURES_TO_PAUSE) return true;
    const now = performance.now();
    if (now < trouble.probeAt) return false;
    trouble.pauseMs = Math.min(2 * trouble.pauseMs, LONGEST_PAUSE_MS);
    trouble.probeAt = now + trouble.pauseMs;
    return true;
  }

  succeeded(route: string): void {
    this.#troubled.delete(route);
  }

  /** True when this failure is the one that pauses the route. */
  failed(route: string): boolean {
    const trouble = this.#troubled.get(route) ?? {
      failures: 0,
      pauseMs: FIRST_PAUSE_MS,
      probeAt: 0,
    };
    this.#troubled.set(route, trouble);
    if (++trouble.failures !== FAILURES_TO_PAUSE) return false;
    trouble.probeAt = performance.now() + trouble.pauseMs;
    return true;
  }
}
