// Reads and changes as tags: a change drops at least one tag of each read that it may alter.
//
// After the database and the table, a tag names some rows and then a column:
//   #7     the row with this primary key, changed by that key
//   #*     any row that was changed by its key
//   #?     any rows that were changed in another way
//   k=v    those of #? that had this value in column k; for an insert, any such row
//   k?     those of #? whose value in k is unknown
// The column is a name, `*` for any, `=` for a change of the whole row, or `+` for an insert.
import type { Change, TableRead } from './effects.js';

const PREFIX = '(db) ';
const GAP = '\x1f';
/** A read that would have more tags for its rows does without them. */
const MAX_FOR_KEYS = 1000;
const MAX_FOR_SEEN = 250;

export const isTracked = (tag: string): boolean => tag.startsWith(PREFIX);

/** The tag that every write to the same table drops. */
export const wholeTableOf = (tag: string): string => tag.split(GAP, 2).join(GAP);

/** Undefined for a tag of no table, and `*` for that of a read which is not understood. */
export const tableOf = (tag: string): string | undefined => {
  const table = tag.split(GAP, 2)[1];
  return table === '' ? '*' : table;
};

const readColumns = (columns: readonly string[] | undefined) =>
  columns ? [...columns, '='] : ['*'];

const changedColumns = ({ kind, columns }: Change) =>
  kind === 'insert' ? ['+'] : ['*', ...((kind === 'update' && columns) || ['='])];

function addAll(tags: Set<string>, table: string, rows: string[], columns: string[]): void {
  for (const row of rows) for (const column of columns) tags.add(table + GAP + row + GAP + column);
}

const byId = (ids: readonly string[]) => ids.map((id) => `#${id}`);
const byKey = (column: string, values: readonly string[]) => values.map((v) => `${column}=${v}`);

/** The tags of one database. The host is no part of them, since processes may reach it by several. */
export class DatabaseTags {
  /** Every read has it. */
  readonly root: string;
  /** Every change drops it. */
  readonly any: string;
  /** No entry has it. Its token tells a process that another has changed the schema. */
  readonly schema: string;

  constructor(driver: string, database: string) {
    this.root = `${PREFIX}${driver} ${database}`;
    this.any = this.root + GAP;
    this.schema = `${this.root} (schema)`;
  }

  addRead(tags: Set<string>, read: TableRead): void {
    const table = this.any + read.table;
    const { tested, returned, foundAll } = read;
    const used = readColumns(tested && returned && [...new Set([...tested, ...returned])]);
    const fits = (rows: readonly string[], most: number) => rows.length * used.length <= most;
    const ids = read.ids && fits(read.ids, MAX_FOR_KEYS) ? read.ids : undefined;
    const key = read.key && fits(read.key.values, MAX_FOR_KEYS) ? read.key : undefined;
    const seen = read.seen && fits(read.seen, MAX_FOR_SEEN) ? read.seen : undefined;
    if (!ids && !key && !(seen && tested) && used[0] === '*') return void tags.add(table);

    tags.add(`${table}${GAP}!`);
    // A row that is there cannot be inserted again.
    if (ids) return addAll(tags, table, [...byId(ids), '#?'], foundAll ? used : [...used, '+']);

    const isSettled = key?.isUnique && foundAll;
    const keyed = key && [...byKey(key.column, key.values), `${key.column}?`];
    if (!isSettled) addAll(tags, table, keyed ?? ['#*', '#?'], ['+']);
    addAll(tags, table, (!read.isSchemaless && keyed) || ['#?'], used);
    if (seen && isSettled) addAll(tags, table, byId(seen), used);
    else if (!seen || !tested) addAll(tags, table, ['#*'], used);
    else {
      addAll(tags, table, ['#*'], readColumns(tested));
      addAll(tags, table, byId(seen), readColumns(returned));
    }
  }

  addChange(tags: Set<string>, change: Change): void {
    const { kind, ids, keys } = change;
    if (ids?.length === 0) return;
    const table = this.any + change.table;
    tags.add(this.any).add(table);
    if (kind === 'any') return void tags.add(`${table}${GAP}!`);
    const columns = changedColumns(change);
    addAll(tags, table, ids ? [...byId(ids), '#*'] : ['#?'], columns);
    if (ids && kind !== 'insert') return;
    for (const [column, values] of keys ?? [])
      addAll(tags, table, values ? byKey(column, values) : [`${column}?`], columns);
  }
}

/** Fewer tags, which drop all that these would. */
export function coarsenDrops(tags: Set<string>): Set<string> {
  const tables = new Set([...tags].map(wholeTableOf));
  for (const tag of [...tables]) if (tableOf(tag)) tables.add(`${tag}${GAP}!`);
  return tables;
}
