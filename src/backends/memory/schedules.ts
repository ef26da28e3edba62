import type { Schedule, Schedules } from '../schedules.js';

export class MemorySchedules implements Schedules {
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #round: ((schedule: Schedule) => Promise<void>) | undefined;

  ids(): Promise<string[]> {
    return Promise.resolve([...this.#timers.keys()]);
  }

  set(schedule: Schedule, every: number): Promise<void> {
    let running: Promise<unknown> | undefined;
    const tick = () =>
      void (running ??= this.#round?.(schedule).finally(() => (running = undefined)));
    clearInterval(this.#timers.get(schedule.id));
    this.#timers.set(schedule.id, setInterval(tick, every).unref());
    return Promise.resolve();
  }

  remove(id: string): Promise<void> {
    clearInterval(this.#timers.get(id));
    this.#timers.delete(id);
    return Promise.resolve();
  }

  serve(round: (schedule: Schedule) => Promise<void>): void {
    this.#round = round;
  }

  async close(): Promise<void> {
    for (const id of await this.ids()) await this.remove(id);
  }
}
