// A reply is a plain document, or, in newer drivers, one that is parsed on demand.
import type { Command } from './command.js';
import { spellAll, type Fields } from './values.js';

/** Of a longer result, no `_id` is noted. */
const MAX_ROWS = 250;
const TYPE = { string: 2, object: 3, array: 4, binary: 5, objectId: 7, int: 16, long: 18 };
const ID_TYPES = [TYPE.objectId, TYPE.string, TYPE.int, TYPE.long, TYPE.binary];

interface OnDemand {
  get(name: string | number, type: number): unknown;
  size(): number;
}

function get(from: unknown, name: string | number, type: number): unknown {
  const parsed = from as OnDemand | null | undefined;
  if (typeof parsed?.get === 'function') return parsed.get(name, type) ?? undefined;
  return (from as Fields | null | undefined)?.[name];
}

function idOf(document: unknown): unknown {
  for (const type of ID_TYPES) {
    const id = get(document, '_id', type);
    if (id !== undefined) return id;
  }
  return undefined;
}

/** Drivers give a cursor's id as a number, a bigint or a Long. */
export const cursorKey = (id: unknown): string => String(id);

export function cursorOf(reply: unknown): { id: string; isChangeStream: boolean } | undefined {
  const cursor = get(reply, 'cursor', TYPE.object);
  if (!cursor) return undefined;
  const isChangeStream = get(cursor, 'postBatchResumeToken', TYPE.object) !== undefined;
  return { id: cursorKey(get(cursor, 'id', TYPE.long)), isChangeStream };
}

/** Notes which documents a `find` has given, all in its first batch. */
export function noteDocuments({ listing }: Command, reply: unknown): void {
  if (!listing) return;
  const batch = get(get(reply, 'cursor', TYPE.object), 'firstBatch', TYPE.array);
  const length = Array.isArray(batch) ? batch.length : (batch as OnDemand).size();
  if (length > MAX_ROWS) return;
  listing.foundAll = length === listing.ids?.length;
  if (listing.ids) return;
  const ids: unknown[] = [];
  for (let index = 0; index < length; index++) ids.push(idOf(get(batch, index, TYPE.object)));
  listing.seen = spellAll(ids);
}

/** Takes back what an update or a delete turns out not to have done. */
export function noteOutcome({ name, statements: [statement] }: Command, reply: unknown): void {
  if ((name !== 'update' && name !== 'delete') || !Array.isArray(statement?.changed)) return;
  const count = get(reply, 'n', TYPE.int);
  // One that fails halfway does not count what it has changed.
  if (count === undefined || get(reply, 'writeErrors', TYPE.array)) return;
  if (get(reply, 'upserted', TYPE.array) === undefined)
    statement.changed = statement.changed.filter(({ kind }) => kind !== 'insert');
  if (count === 0) for (const change of statement.changed) change.ids = [];
}
