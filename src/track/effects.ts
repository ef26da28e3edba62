// What a statement read and what it changed, in words that all drivers share. Values are text, in one
// spelling for all that the database takes as equal. Giving unequal values one spelling is safe.

export interface TableRead {
  table: string;
  /** The columns that choose, order or compute its rows. Undefined stands for all. */
  tested?: readonly string[] | undefined;
  /** The columns that it only hands out. Undefined stands for all. */
  returned?: readonly string[] | undefined;
  /** No row matters but those with these primary keys. */
  ids?: readonly string[] | undefined;
  /** No row matters but those with one of these values in a column. */
  key?: { column: string; values: readonly string[]; isUnique?: boolean } | undefined;
  /** The primary keys of all rows whose `returned` columns it handed out. */
  seen?: readonly string[] | undefined;
  /** It got a row for each of its `ids`, or for each value of a unique `key`. */
  foundAll?: boolean | undefined;
  /** The table has no fixed columns, so only an insert's `keys` can be compared with `key`. */
  isSchemaless?: boolean | undefined;
}

export interface Change {
  table: string;
  /** `any` may have done anything to the table. */
  kind: 'insert' | 'update' | 'delete' | 'any';
  /** For an update. Undefined stands for all. */
  columns?: readonly string[] | undefined;
  /** The primary keys of its rows, before and after. An empty list means that it met no row. */
  ids?: readonly string[] | undefined;
  /**
   * Every column that a read may have as its `key`, with all values that the rows had before or have
   * after. Undefined values are unknown. A schemaless table gives this only for an insert.
   */
  keys?: readonly (readonly [column: string, values: readonly string[] | undefined])[] | undefined;
}

/** `all` is the whole database. */
export type Reads = readonly TableRead[] | 'all';

/** `schema` is like `all`, and also outdates the catalog in every process. */
export type Changes = readonly Change[] | 'all' | 'schema';

/** What a driver knows of a database's schema. */
export interface Catalog {
  /** The server's own name for the database, which an alias or a replica does not change. */
  readonly name: string;
  /** Differs whenever anything else in it does. */
  readonly fingerprint: string;
  /** Each table, with its columns if those are known. */
  readonly tables: () => (readonly [table: string, columns?: readonly string[]])[];
}

/** One run of a statement. Without a catalog, it assumes the worst. */
export interface Statement<C extends Catalog> {
  reads(catalog: C | undefined): Reads;
  changes(catalog: C | undefined): Changes;
  /** Its text without any value. */
  describe(): string;
}

export const NOTHING: readonly never[] = [];
