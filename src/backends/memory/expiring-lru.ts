// The global of that name is a getter, which costs as much as reading the clock.
import { performance } from 'node:perf_hooks';
import { LRUCache } from 'lru-cache';

const ORIGIN = performance.timeOrigin;

/** Milliseconds since 1970, on a clock that is never set back. */
export const steadyNow = (): number => ORIGIN + performance.now();

/** What a key, its slot in the map and a small value take in the heap. */
const OVERHEAD = 256;

/** A map bounded in bytes, whose items expire. The least recently used make room. */
export class ExpiringLru<Item extends object> {
  readonly #items: LRUCache<string, Item>;

  constructor(
    bytes: number,
    private readonly expiryOf: (item: Item) => number,
    sizeOf: (item: Item) => number = () => 0,
  ) {
    this.#items = new LRUCache({
      maxSize: Math.max(Math.floor(bytes), OVERHEAD * 16),
      sizeCalculation: (item) => OVERHEAD + sizeOf(item),
    });
  }

  /** Without `now`, also an item that has expired but is not yet swept. */
  get(key: string, now?: number): Item | undefined {
    const item = this.#items.get(key);
    if (!item || now === undefined || this.expiryOf(item) > now) return item;
    this.#items.delete(key);
    return undefined;
  }

  /** Like `get`, without counting as a use. */
  peek(key: string): Item | undefined {
    return this.#items.peek(key);
  }

  set(key: string, item: Item): void {
    this.#items.set(key, item);
  }

  delete(key: string): void {
    this.#items.delete(key);
  }

  clear(): void {
    this.#items.clear();
  }

  /** Frees expired items, from the least recently used up to the first live one. */
  sweep(now: number): void {
    for (;;) {
      const oldest = this.#items.rvalues().next();
      if (oldest.done || this.expiryOf(oldest.value as Item) > now) return;
      this.#items.pop();
    }
  }
}

/** A small buffer is a slice of a shared pool, and would keep all of that pool alive. */
export function ownCopy(buffer: Buffer): Buffer {
  if (buffer.buffer.byteLength === buffer.length) return buffer;
  const copy = Buffer.allocUnsafeSlow(buffer.length);
  buffer.copy(copy);
  return copy;
}
