import type { TableRead } from '../effects.js';
import { documentOf, fieldsOf, listOf, spellAll, topOf, withoutTexts } from './values.js';

/** What a query's filter tests, and which documents it can match at most. */
export class Filter {
  tested: string[] | undefined = [];
  ids: string[] | undefined;
  key: { column: string; values: string[] } | undefined;

  constructor(filter: unknown) {
    try {
      this.#add(filter ?? {}, true);
    } catch {
      this.tested = this.ids = this.key = undefined;
    }
  }

  #add(filter: unknown, isRequired: boolean): void {
    const fields = fieldsOf(filter);
    for (const name of Object.keys(fields)) {
      if (name === '$and' || name === '$or' || name === '$nor')
        for (const part of listOf(fields[name])) this.#add(part, isRequired && name === '$and');
      else if (!name.startsWith('$')) {
        this.tested?.push(topOf(name));
        if (isRequired && !name.includes('.')) this.#narrow(name, fields[name]);
      } else if (name !== '$comment') this.tested = undefined;
    }
  }

  #narrow(column: string, condition: unknown): void {
    const values = allowedBy(condition);
    if (!values) return;
    if (column === '_id') this.ids ??= values;
    // A flag tells few documents apart.
    else if (!this.key || this.key.values[0]?.startsWith('b')) this.key = { column, values };
  }
}

/** Null has no spelling, since it also matches a field that an insert does not name. */
function allowedBy(condition: unknown): string[] | undefined {
  const operators = documentOf(condition);
  if (!operators) return spellAll([condition]);
  if (!Object.keys(operators).every((name) => name.startsWith('$'))) return undefined;
  if ('$eq' in operators) return spellAll([operators.$eq]);
  return Array.isArray(operators.$in) ? spellAll(operators.$in) : undefined;
}

export function readOf(table: string, { tested, ids, key }: Filter): TableRead {
  return { table, tested, returned: undefined, ids, key, isSchemaless: true };
}

export const collated = (read: TableRead): TableRead => ({
  ...read,
  ids: withoutTexts(read.ids),
  key: withoutTexts(read.key?.values) && read.key,
});
