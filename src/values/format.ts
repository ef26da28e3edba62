// Value format 1: an entry whose body is the value in V8's structured serialisation.
import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

const KEPT = [types.isDate, types.isRegExp, types.isAnyArrayBuffer, types.isArrayBufferView];

/** The name of a class that would come back as a plain object, without its methods. */
function lostClassIn(root: unknown): string | undefined {
  const seen = new Set<unknown>([root]);
  for (const value of seen) {
    if (typeof value !== 'object' || value === null || KEPT.some((is) => is(value))) continue;
    const isCollection = types.isMap(value) || types.isSet(value);
    const prototype = Object.getPrototypeOf(value) as object | null;
    // By depth, so that it holds for another realm's objects too.
    const base =
      isCollection || Array.isArray(value)
        ? (Object.getPrototypeOf(prototype) as object | null)
        : prototype;
    if (base !== null && Object.getPrototypeOf(base) !== null) return value.constructor.name;
    for (const inner of isCollection ? [...value.keys(), ...value.values()] : Object.values(value))
      seen.add(inner);
  }
  return undefined;
}

/** Throws, with the cure, for what would not come back as it went in. */
export function encodeValue(value: unknown): Buffer {
  const lost = lostClassIn(value);
  if (lost !== undefined)
    throw new TypeError(`it holds an instance of ${lost}. Give plain data, as toJSON() does.`);
  try {
    return serialize(value);
  } catch {
    throw new TypeError('it holds a function or a symbol. Give plain data.');
  }
}

/** From a copy, since its Buffers would otherwise be views of the entry. */
export const decodeValue = (body: Buffer): unknown => deserialize(Buffer.from(body));
