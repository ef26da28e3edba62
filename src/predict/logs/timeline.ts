const BLOCK = 4096;
const MAX_REQUESTS = 2_000_000;
const MAX_BYTES = 160 * 1024 * 1024;

export interface Kept {
  at: number;
  /** A hash of the address and the user agent. */
  client: number;
  /** A hash of the user's name or credential; 0 if there is none. */
  user: number;
  /** In a HAR, a hash of the host; otherwise 0. */
  harHost: number;
  method: string;
  url: string;
  body: string | undefined;
}

/** Requests packed outside the heap, at 36 bytes and their text each. */
class Block {
  readonly numbers: Float64Array;
  readonly ends: Uint32Array;
  readonly text: Buffer;
  readonly latest: number;

  constructor(
    readonly source: Source,
    requests: Kept[],
  ) {
    const texts = requests.map(({ method, url, body }) => `${method}\n${url}\n${body ?? ''}`);
    this.numbers = new Float64Array(requests.length * 4);
    requests.forEach((it, index) =>
      this.numbers.set([it.at, it.client, it.user, it.harHost], index * 4),
    );
    let end = 0;
    this.ends = Uint32Array.from(texts, (text) => (end += Buffer.byteLength(text)));
    this.text = Buffer.from(texts.join(''));
    this.latest = Math.max(...requests.map(({ at }) => at));
  }

  get(index: number): Kept {
    const text = this.text.toString('utf8', this.ends[index - 1] ?? 0, this.ends[index]);
    const first = text.indexOf('\n');
    const second = text.indexOf('\n', first + 1);
    const number = (column: number) => this.numbers[index * 4 + column] ?? 0;
    return {
      at: number(0),
      client: number(1),
      user: number(2),
      harHost: number(3),
      method: text.slice(0, first),
      url: text.slice(first + 1, second),
      body: text.slice(second + 1) || undefined,
    };
  }
}

export interface Sorted {
  size: number;
  slice(from: number, to: number): Iterable<Kept>;
}

interface Source {
  first: number;
  last: number;
  /** Steps forward in time, less steps back: a cloud's export starts with the newest line. */
  direction: number;
}

/** Takes requests in any order and gives them back by time. Past its limits, the oldest go. */
export class Timeline {
  dropped = 0;
  #blocks: Block[] = [];
  #open: Kept[] = [];
  #openBytes = 0;
  #source: Source | undefined;

  add(request: Kept): void {
    const source = (this.#source ??= { first: request.at, last: request.at, direction: 0 });
    source.direction += Math.sign(request.at - source.last);
    source.last = request.at;
    this.#open.push(request);
    this.#openBytes += request.url.length + (request.body?.length ?? 0);
    if (this.#open.length === BLOCK || this.#openBytes > MAX_BYTES / 64) this.#seal();
  }

  endFile(): void {
    this.#seal();
    this.#source = undefined;
  }

  get size(): number {
    return this.#blocks.reduce((sum, { ends }) => sum + ends.length, 0);
  }

  #seal(): void {
    if (!this.#source || this.#open.length === 0) return;
    this.#blocks.push(new Block(this.#source, this.#open));
    [this.#open, this.#openBytes] = [[], 0];
    const bytes = () => this.#blocks.reduce((sum, { text }) => sum + text.length, 0);
    while (this.size > MAX_REQUESTS || bytes() > MAX_BYTES) {
      const oldest = this.#blocks.reduce((a, b) => (b.latest < a.latest ? b : a));
      this.#blocks.splice(this.#blocks.indexOf(oldest), 1);
      this.dropped += oldest.ends.length;
    }
  }

  /** Requests of the same second keep the order in which they were logged. */
  sorted(wanted: (harHost: number) => boolean): Sorted {
    const start = ({ source }: Block) => Math.min(source.first, source.last);
    const blocks = this.#blocks.toSorted((a, b) => start(a) - start(b));
    const places = new Uint32Array(this.size);
    let size = 0;
    for (const [block, { ends, numbers }] of blocks.entries()) {
      for (let index = 0; index < ends.length; index++) {
        if (wanted(numbers[index * 4 + 3] ?? 0)) places[size++] = block * BLOCK + index;
      }
    }
    const order = places.subarray(0, size);

    const blockOf = (place: number) => blocks[Math.floor(place / BLOCK)] as Block;
    const time = (place: number) => blockOf(place).numbers[(place % BLOCK) * 4] ?? 0;
    const backwards = (place: number) => blockOf(place).source.direction < 0;
    order.sort((a, b) => time(a) - time(b) || (backwards(a) && backwards(b) ? b - a : a - b));
    return {
      size,
      *slice(from, to) {
        for (const place of order.subarray(from, to)) yield blockOf(place).get(place % BLOCK);
      },
    };
  }
}
