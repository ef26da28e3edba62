const WIDTH = 30;
const REDRAW_MS = 100;

/** A bar on stderr, if that is a terminal. */
export class Progress {
  #drawnAt = -Infinity;

  constructor(private readonly label: (done: number, total: number) => string) {}

  readonly update = (done: number, total: number): void => {
    if (!process.stderr.isTTY) return;
    if (done < total && performance.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = performance.now();
    const full = Math.round(WIDTH * Math.min(1, total > 0 ? done / total : 1));
    const bar = '█'.repeat(full) + '░'.repeat(WIDTH - full);
    process.stderr.write(`\r${bar} ${this.label(done, total)}\x1b[K`);
  };

  end(): void {
    if (this.#drawnAt > -Infinity) process.stderr.write('\r\x1b[K');
  }
}
