// A target's `forEach`, and the values that it reads of each row.
import type { Field, Need, Rows } from '../rule.js';
import type { SourceLocation } from '../source-location.js';
import { fromBody, fromRequestBody, fromUser } from '../strategies/sources.js';
import { toList } from '../strategies/values.js';

const SOURCES: unknown[] = [fromBody, fromRequestBody, fromUser];

const columnsOf = (field: Field): Need[] =>
  field.steps.flatMap(({ needs }) => needs).filter(({ part }) => part === 'row');

/** Rows that no step looks into are cut down to their columns before they travel in a job. */
export function compileRows(
  list: Field | undefined,
  fields: readonly Field[],
  location: SourceLocation,
): Rows | undefined {
  const columns = [...new Map(fields.flatMap(columnsOf).map((it) => [it.key, it])).values()];
  if (!list) {
    if (columns.length === 0) return undefined;
    return location.fault('fromRow needs "forEach" on its target, to name the list of rows.');
  }
  if (columnsOf(list).length > 0) location.at('forEach').fault('"forEach" cannot read a row.');
  if (columns.length === 0)
    location.at('forEach').fault('no value reads the rows. Use { strategy: fromRow, path: id }.');
  const cut = (rows: unknown) =>
    toList(rows).map((row) =>
      Object.fromEntries(columns.map(({ key, select }) => [key, select ? select(row) : row])),
    );

  const [source, ...rest] = list.steps;
  if (!source || !SOURCES.includes(source.strategy) || rest.some(({ name }) => name !== 'limit'))
    return { list, cut };
  const needs = source.needs.map((need) => ({
    ...need,
    key: `${need.key} as ${JSON.stringify(columns.map(({ key }) => key))}`,
    select: (root: unknown) => cut(need.select?.(root)),
  }));
  return { list: { ...list, steps: [{ ...source, needs }, ...rest] }, cut: undefined };
}
