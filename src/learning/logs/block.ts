export const BLOCK = 4096;
const TEXT_BYTES = 256 * 1024;
const COLUMNS = { at: 0, client: 1, user: 2, harHost: 3 };
const WIDTH = 4;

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
  /** In a HAR: the milliseconds until its response. */
  took?: number | undefined;
  /** Its number among the responses that may hold a token. */
  issue?: number | undefined;
}

/** Requests packed outside the heap, at 36 bytes and their text each. */
export class Block {
  size = 0;
  latest = -Infinity;
  #numbers = new Float64Array(BLOCK * WIDTH);
  #ends = new Uint32Array(BLOCK);
  #text = Buffer.alloc(0);

  get bytes(): number {
    return this.#ends[this.size - 1] ?? 0;
  }

  /** False if there is no room. */
  add({ at, client, user, harHost, method, url, body = '', took, issue }: Kept): boolean {
    const text = `${took === undefined ? method : [method, took, issue].join()}\n${url}\n${body}`;
    const most = text.length * 3;
    if (this.size === 0) this.#text = Buffer.allocUnsafe(Math.max(most, TEXT_BYTES));
    if (this.size === BLOCK || this.bytes + most > this.#text.length) return false;
    this.#numbers.set([at, client, user, harHost], this.size * WIDTH);
    this.#ends[this.size] = this.bytes + this.#text.write(text, this.bytes);
    this.latest = Math.max(this.latest, at);
    this.size++;
    return true;
  }

  /** Gives back the room that was not used. */
  seal(): void {
    this.#text = Buffer.from(this.#text.subarray(0, this.bytes));
    this.#numbers = this.#numbers.slice(0, this.size * WIDTH);
    this.#ends = this.#ends.slice(0, this.size);
  }

  number(index: number, column: keyof typeof COLUMNS): number {
    return this.#numbers[index * WIDTH + COLUMNS[column]] ?? 0;
  }

  request(index: number): Pick<Kept, 'method' | 'url' | 'body' | 'took' | 'issue'> {
    const text = this.#text.toString('utf8', this.#ends[index - 1] ?? 0, this.#ends[index]);
    const first = text.indexOf('\n');
    const second = text.indexOf('\n', first + 1);
    const [method = '', took, issue] = text.slice(0, first).split(',');
    return {
      method,
      took: took ? Number(took) : undefined,
      issue: issue ? Number(issue) : undefined,
      url: text.slice(first + 1, second),
      body: text.slice(second + 1) || undefined,
    };
  }
}
