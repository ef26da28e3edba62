import { within } from '../config/timing.js';
import { inSteps } from './steps.js';

/** One of a fixed handful of tables. Each write keeps the whole book for `ttl` more. */
export interface Book {
  name: string;
  ttl: number;
  /** Past this many fields, new ones are not written. */
  maxFields: number;
}

/**
 * What all processes count and learn together. It is never used on a request's path, and any call
 * may reject. It is given hashed names and sealed values only; numbers are read back as text.
 */
export interface Ledger {
  /** Resolves with the new totals. */
  add(book: Book, amounts: readonly [field: string, amount: number][]): Promise<number[]>;
  put(book: Book, values: readonly [field: string, value: Buffer][]): Promise<void>;
  /** Writes a field only if it still holds `before`, and tells if it did. */
  swap(book: Book, field: string, before: Buffer | undefined, value: Buffer): Promise<boolean>;
  get(book: Book, fields: readonly string[]): Promise<(Buffer | undefined)[]>;
  read(book: Book): Promise<Map<string, Buffer>>;
  remove(book: Book, fields: readonly string[]): Promise<void>;
}

/** Fields in one call, so that the back end answers lookups in between. */
export const LEDGER_STEP = 200;
export const LEDGER_PATIENCE_MS = 2000;

export const patiently = <T>(call: Promise<T>): Promise<T> => within(LEDGER_PATIENCE_MS, call);

async function inTurn<In, Out>(items: readonly In[], call: (some: In[]) => Promise<Out>) {
  const results: Out[] = [];
  for (const some of inSteps(items, LEDGER_STEP)) results.push(await patiently(call(some)));
  return results;
}

/** The ledger, with each call cut into steps that are given up when they take too long. */
export const stepped = (ledger: Ledger): Ledger => ({
  add: async (book, amounts) => (await inTurn(amounts, (some) => ledger.add(book, some))).flat(),
  put: async (book, values) => void (await inTurn(values, (some) => ledger.put(book, some))),
  swap: (...args) => patiently(ledger.swap(...args)),
  get: async (book, fields) => (await inTurn(fields, (some) => ledger.get(book, some))).flat(),
  read: (book) => ledger.read(book),
  remove: async (book, fields) => void (await inTurn(fields, (some) => ledger.remove(book, some))),
});
