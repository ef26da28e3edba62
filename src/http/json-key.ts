// The order of an object's members can be content, as in {"$sort":{"a":1,"b":1}}, under any name
// and at any depth. So it is part of a key, except in two shapes whose members are read by name.
import { ExactNumber, isJsonObject, parseExact, stringifyExact } from './exact-json.js';

const PAGING = /^((page_?)?(number|size|index)|per_?page|page|limit|offset|skip|take)$/i;
const DIRECTION = /^[+-]?[01]$|^(true|false)$|^(asc|desc)/i;

const typeOf = (value: unknown) =>
  value instanceof ExactNumber ? 'number' : Array.isArray(value) ? 'list' : typeof value;

const mayBeDirection = (value: unknown) =>
  isJsonObject(value) ||
  (typeof value !== 'object' && DIRECTION.test(stringifyExact(value).replace(/"/g, '')));

/** A body's own parameters, if they are of several types, or the numbers that choose a page. */
function isReadByName(object: Record<string, unknown>, isRoot: boolean): boolean {
  const values = Object.values(object);
  if (values.filter(mayBeDirection).length > 1) return false;
  if (isRoot && new Set(values.map(typeOf)).size > 1) return true;
  return Object.entries(object).every(
    ([name, value]) => PAGING.test(name) && typeof value === 'number',
  );
}

function write(value: unknown, depth: number): string {
  if (depth > 1 || !isJsonObject(value)) return stringifyExact(value);
  const names = Object.keys(value);
  if (isReadByName(value, depth === 0)) names.sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${write(value[name], depth + 1)}`).join(',')}}`;
}

/** One text for JSON bodies that ask for the same. Throws if the text is not JSON. */
export const jsonKey = (text: string): string => write(parseExact(text), 0);
