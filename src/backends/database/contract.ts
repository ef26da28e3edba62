// The way to add a back end. A database holds rows, and decides nothing. Only a change of one row has
// to be atomic, but every read must see every write that was confirmed before it began.
import type { Ledger } from '../ledger.js';
import type { Invalidation, Store } from '../store.js';

/** Of the tables. A process leaves tables of a later version alone. */
export const SCHEMA_VERSION = 1;

/** The token that every entry depends on. `clear()` replaces it, and URL marks last as long as it. */
export const GENERATION = '*';

/** The most rows that one step of a sweep deletes from one table. */
export const SWEEP_STEP = 500;

/**
 * A token or a URL mark. The generation is the token named '*'. A name never has the same value twice.
 * `lengths` is '' except in the generation, where it lists the lengths of its marks, each followed by
 * a space: '0 12 '.
 */
export type VersionRow = [
  name: string,
  value: string,
  invalidatedAt: number,
  expiresAt: number,
  lengths: string,
];

export interface Read {
  key?: string | undefined;
  /** Asks for the entry's record, unless the entry has this id. */
  unless?: string | undefined;
  /** Lets the database take the entry's first use as it reads, which saves a hit a second call. It need not. */
  take?: { at: number; markedUntil: number } | undefined;
  tokens: string[];
  marks: string[];
  /**
   * First creates the tokens that are missing, with a new value and `invalidatedAt` 0, and makes those
   * that end before `until` last to `to`.
   */
  keep?: { until: number; to: number } | undefined;
}

export interface KeyRow<State = string> {
  format: number;
  /** Changes with every write. */
  revision: string;
  state: State;
  record?: { head: Buffer; body: Buffer } | undefined;
  /** A first use that the database took after `state` was written. */
  taken?: Read['take'];
  /** It was this read that took it. */
  took?: boolean | undefined;
  /** The stamp of its late tokens, if the database works that out. */
  late?: string | undefined;
}

export interface Snapshot<State = string> {
  row: KeyRow<State> | undefined;
  /** The tokens, read no earlier than the row, and the present generation's marks. It may hold more. */
  versions: { get(name: string): VersionRow | undefined };
}

export interface Write<State = string> {
  key: string;
  /** The revision that was read; absent if there was no row. */
  before: string | undefined;
  format: number;
  revision: string;
  state: State;
  /** Absent if no entry is left, whose record then goes too. */
  entryId: string | undefined;
  /** Until then, a read may `take` it. */
  takeableUntil: number;
  expiresAt: number;
  /** Of a new entry. Without `body`, the stored one stays. */
  record?: { head: Buffer; body: Buffer | undefined; late: string[] | undefined } | undefined;
}

export interface Database<State = string> extends Pick<Store, 'now' | 'writePart' | 'readPart'> {
  /** A call names at most 200 fields, and is given up after 2 s. */
  readonly ledger: Ledger;
  /** Makes the tables if need be. Resolves if an invalidation could be recorded. */
  ping(): Promise<void>;
  /** A cheaper `ping`, which waits for whatever an invalidation would wait for. */
  pulse?(): Promise<unknown>;
  /** It may return rows and tokens that have expired. A row and its record are of one moment. */
  read(read: Read): Snapshot<State> | Promise<Snapshot<State>>;
  /** False, with nothing written, if the row's revision is no longer `before`. */
  write(write: Write<State>): boolean | Promise<boolean>;
  /**
   * Gives each token and mark a new value and `invalidatedAt` of now, one by one if need be. A token
   * lasts for at least `ms` more. A mark lasts as long as the generation, which is created if it is
   * missing, and gets the mark's length. With `all`, or past 50,000 marks, the generation is replaced
   * as a token is, and then has no marks.
   */
  invalidate(invalidation: Invalidation, ms: number): Promise<void>;
  /** Called every second. Deletes some of what has expired or is past a cap, and tells if more may be left. */
  sweep?(): Promise<boolean>;
  close(): Promise<void>;
}
