// Format 1. Each field of the book is a keyed hash, and holds one sealed path shape.
import { LRUCache } from 'lru-cache';
import type { Book, Ledger } from '../../backends/ledger.js';
import type { Keyring } from '../../entries/keyring.js';
import { GAP } from '../model/shape.js';

const MAX_SHAPES = 500;
const KEEP_MS = 2 * 86_400_000;
const RENEW_MS = 600_000;
const BOOK: Book = { name: 'early1', ttl: KEEP_MS, maxFields: MAX_SHAPES };

/**
 * The paths after which the model knows of a request that needs no response. Web processes have no
 * model, so workers tell them which requests are worth a job at their start.
 */
export class EarlyStarts {
  /** Each shape's segments, by their number. */
  #shapes = new Map<number, string[][]>();
  readonly #told = new LRUCache<string, true>({ max: MAX_SHAPES, ttl: RENEW_MS });

  constructor(
    private readonly ledger: Ledger,
    private readonly keyring: Keyring,
    private readonly now: () => number,
  ) {}

  get any(): boolean {
    return this.#shapes.size > 0;
  }

  has(path: string): boolean {
    const segments = path.split('/');
    const fits = (shape: string[]) =>
      shape.every((text, at) => text === GAP || text === segments[at]);
    return this.#shapes.get(segments.length)?.some(fits) ?? false;
  }

  /** Whether this worker has lately added it. */
  told(shape: string): boolean {
    return this.#told.has(shape);
  }

  /** In a worker. Never rejects. */
  async add(shape: string): Promise<void> {
    this.#told.set(shape, true);
    const field = this.keyring.newest.name(`early ${shape}`);
    const record = this.keyring.sealJson({ shape, until: this.now() + KEEP_MS }, field);
    await this.ledger.put(BOOK, [[field, record]]).catch(() => this.#told.delete(shape));
    await this.refresh();
  }

  /** In a web process, every second or so. Never rejects. */
  async refresh(): Promise<void> {
    const fields = await this.ledger.read(BOOK).catch(() => undefined);
    if (!fields) return;
    const [shapes, past] = [new Map<number, string[][]>(), [] as string[]];
    for (const [field, record] of fields) {
      const known = this.keyring.openJson(record, field) as
        { shape: string; until: number } | undefined;
      if (known && known.until < this.now()) past.push(field);
      else if (known) {
        const segments = known.shape.split('/');
        shapes.set(segments.length, [...(shapes.get(segments.length) ?? []), segments]);
      }
    }
    this.#shapes = shapes;
    await this.ledger.remove(BOOK, past).catch(() => undefined);
  }
}
