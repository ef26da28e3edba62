// What inserts, updates and deletes change. Each throws for what it does not understand.
import type { Change } from '../effects.js';
import type { Ignored } from '../ignored.js';
import { Filter } from './filter.js';
import { fieldsOf, nameOf, spellAll, spellStored, topOf, withoutTexts } from './values.js';

/** An insert with more values than this in one field does without them. */
const MAX_VALUES = 100;

export interface Selection {
  filter: unknown;
  collation: unknown;
}

const idsOf = ({ ids }: Filter, collation: unknown) => (collation ? withoutTexts(ids) : ids);

export function inserted(table: string, documents: unknown[]): Change {
  const keys = new Map<string, string[] | undefined>();
  const ids = documents.map((document) => {
    const fields = fieldsOf(document);
    for (const name of Object.keys(fields)) {
      const known = keys.has(name) ? keys.get(name) : [];
      if (name === '_id' || !known) continue;
      const values = spellStored(fields[name]);
      const fits = values && known.length + values.length <= MAX_VALUES;
      keys.set(name, fits ? known.concat(values) : undefined);
    }
    return fields._id;
  });
  return { table, kind: 'insert', ids: spellAll(ids), keys: [...keys] };
}

export function deleted(table: string, { filter, collation }: Selection): Change {
  return { table, kind: 'delete', ids: idsOf(new Filter(filter), collation) };
}

/** Undefined for a pipeline, which may set any. */
function pathsOf(update: unknown): { paths: string[] | undefined; isWhole: boolean } {
  if (Array.isArray(update)) return { paths: undefined, isWhole: true };
  const fields = fieldsOf(update);
  const names = Object.keys(fields);
  if (!names[0]?.startsWith('$')) return { paths: names, isWhole: true };
  const paths = names.flatMap((operator) => {
    const targets = fieldsOf(fields[operator]);
    const renamed = operator === '$rename' ? Object.values(targets).map(nameOf) : [];
    return [...Object.keys(targets), ...renamed];
  });
  return { paths, isWhole: false };
}

export function updated(
  table: string,
  { filter, collation, update, upsert }: Selection & { update: unknown; upsert: unknown },
  ignored: Ignored,
): Change[] {
  const matched = new Filter(filter);
  const { paths, isWhole } = pathsOf(update);
  // These count only in a document that an upsert makes.
  const initial = isWhole ? {} : fieldsOf(fieldsOf(update).$setOnInsert ?? {});
  const counts = (path: string) => !Object.hasOwn(initial, path) && !ignored.hasColumn(table, path);
  const columns = isWhole ? undefined : paths?.filter(counts).map(topOf);
  const changes: Change[] = [];
  if (columns?.length !== 0)
    changes.push({ table, kind: 'update', columns, ids: idsOf(matched, collation) });
  if (!upsert) return changes;
  if (!paths || !matched.tested) return [{ table, kind: 'any' }];
  // The new document has no field but those that the filter or the update names.
  const keys = [...matched.tested, ...paths.map(topOf)].map((name) => [name, undefined] as const);
  return [...changes, { table, kind: 'insert', ids: spellAll([fieldsOf(filter)._id]), keys }];
}
