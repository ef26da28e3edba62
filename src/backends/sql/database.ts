// What the SQL store needs of PostgreSQL or SQLite. A database holds rows, and decides nothing.
import type { Ledger } from '../ledger.js';
import type { Invalidation, Store } from '../store.js';

/** Of the tables. A process leaves tables of a later version alone. */
export const SCHEMA_VERSION = 1;

/** The token that every entry depends on. `clear()` replaces it, and URL marks last as long as it. */
export const GENERATION = '*';

/** The most rows that one step of a sweep deletes from one table. */
export const SWEEP_STEP = 500;

/** A token or a URL mark. `lengths`, of the generation, lists the URL prefixes that have a mark. */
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
  /** Lets the database take the entry's first use as it reads, which saves a hit a second call. */
  take?: { at: number; markedUntil: number } | undefined;
  tokens: string[];
  marks: string[];
  /** First creates the tokens that are missing, and makes those that end before `until` last to `to`. */
  keep?: { until: number; to: number } | undefined;
}

export interface KeyRow {
  format: number;
  /** Changes with every write. */
  revision: string;
  state: string;
  record?: { head: Buffer; body: Buffer } | undefined;
  /** A first use that the database took after `state` was written. */
  taken?: Read['take'];
  /** It was this read that took it. */
  took?: boolean | undefined;
  /** The stamp of its late tokens, if the database works that out. */
  late?: string | undefined;
}

export interface Snapshot {
  row: KeyRow | undefined;
  /** It may hold more than was asked for. */
  versions: Map<string, VersionRow>;
}

export interface Write {
  key: string;
  /** The revision that was read; absent if there was no row. */
  before: string | undefined;
  format: number;
  revision: string;
  state: string;
  /** Absent if no entry is left, whose record then goes too. */
  entryId: string | undefined;
  /** Until then, a read may `take` it. */
  takeableUntil: number;
  expiresAt: number;
  /** Of a new entry. Without `body`, the stored one stays. */
  record?: { head: Buffer; body: Buffer | undefined; late: string[] | undefined } | undefined;
}

export interface Database extends Pick<Store, 'now' | 'writePart' | 'readPart'> {
  /** True if the last `ping` succeeded. */
  readonly connected: boolean;
  readonly ledger: Ledger;
  /** Makes the tables if need be. Resolves if an invalidation could be recorded. */
  ping(): Promise<void>;
  /** As a `RemoteStore`'s. */
  pulse?(): Promise<unknown>;
  read(read: Read): Promise<Snapshot>;
  /** False, with nothing written, if the row's revision is no longer `before`. */
  write(write: Write): Promise<boolean>;
  /** The new values last for at least `ms`. */
  invalidate(invalidation: Invalidation, ms: number): Promise<void>;
  /** Deletes some of what has expired or is past a cap, and tells if more may be left. */
  sweep(): Promise<boolean>;
  close(): Promise<void>;
}
