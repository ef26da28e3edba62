import { BLOCK, Block, type Kept } from './block.js';

const MAX_REQUESTS = 2_000_000;
const MAX_BYTES = 128 * 1024 * 1024;

interface File {
  earliest: number;
  last: number;
  /** Steps forward in time, less steps back: a cloud's export starts with the newest line. */
  direction: number;
}

/** Takes requests in any order, to be read by time. Past its limits, the oldest go. */
export class Timeline {
  size = 0;
  dropped = 0;
  #bytes = 0;
  readonly #blocks: [Block, File][] = [];
  #open = new Block();
  #file: File | undefined;

  add(request: Kept): void {
    const file = (this.#file ??= { earliest: request.at, last: request.at, direction: 0 });
    file.direction += Math.sign(request.at - file.last);
    file.earliest = Math.min(file.earliest, request.at);
    file.last = request.at;
    while (!this.#open.add(request)) this.#seal();
  }

  endFile(): void {
    this.#seal();
    this.#file = undefined;
    this.#blocks.sort(([, a], [, b]) => a.earliest - b.earliest);
  }

  #seal(): void {
    const block = this.#open;
    if (!this.#file || block.size === 0) return;
    block.seal();
    this.#blocks.push([block, this.#file]);
    this.#open = new Block();
    this.size += block.size;
    this.#bytes += block.bytes;
    while (this.size > MAX_REQUESTS || this.#bytes > MAX_BYTES) {
      const oldest = this.#blocks.reduce((a, b) => (b[0].latest < a[0].latest ? b : a));
      this.#blocks.splice(this.#blocks.indexOf(oldest), 1);
      this.size -= oldest[0].size;
      this.#bytes -= oldest[0].bytes;
      this.dropped += oldest[0].size;
    }
  }

  /** Where each request is, once all files have ended. */
  places(): Uint32Array {
    const places = new Uint32Array(this.size);
    let next = 0;
    for (const [number, [{ size }]] of this.#blocks.entries()) {
      for (let index = 0; index < size; index++) places[next++] = number * BLOCK + index;
    }
    return places;
  }

  /** Requests of the same second keep the order in which they were logged. */
  sort(places: Uint32Array): Uint32Array {
    const backwards = (place: number) => this.#home(place)[1].direction < 0;
    return places.sort(
      (a, b) =>
        this.number(a, 'at') - this.number(b, 'at') ||
        (backwards(a) && this.#home(a)[1] === this.#home(b)[1] ? b - a : a - b),
    );
  }

  number(place: number, column: Parameters<Block['number']>[1]): number {
    return this.#home(place)[0].number(place % BLOCK, column);
  }

  request(place: number): ReturnType<Block['request']> {
    return this.#home(place)[0].request(place % BLOCK);
  }

  #home(place: number): [Block, File] {
    return this.#blocks[Math.floor(place / BLOCK)] as [Block, File];
  }
}
