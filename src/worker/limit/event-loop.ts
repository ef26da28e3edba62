const MAX_LAG_MS = 40;
const MAX_UTILIZATION = 0.9;

/** Watches how late a timer fires, and how much of the time the event loop works. */
export class EventLoop {
  #lagMs = 0;
  #utilization = 0;
  #last = performance.now();
  #used = performance.eventLoopUtilization();

  get lags(): boolean {
    return this.#lagMs > MAX_LAG_MS;
  }

  get isFull(): boolean {
    return this.#utilization > MAX_UTILIZATION;
  }

  /** Call from a timer that fires every `intervalMs`. */
  sample(intervalMs: number): void {
    const [now, used] = [performance.now(), performance.eventLoopUtilization()];
    // Capped, so that one long stall, such as start-up, does not count as lasting load.
    const late = Math.min(now - this.#last - intervalMs, 2 * MAX_LAG_MS);
    this.#lagMs += (late - this.#lagMs) * 0.3;
    const { utilization } = performance.eventLoopUtilization(used, this.#used);
    this.#utilization += ((utilization || 0) - this.#utilization) * 0.1;
    [this.#last, this.#used] = [now, used];
  }
}
