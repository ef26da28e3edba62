// Value format 1: an entry whose body is the value in V8's structured serialisation.
import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

const BUILT_IN = [types.isDate, types.isRegExp, types.isAnyArrayBuffer, types.isMap, types.isSet];

/** By depth, so that it holds for another realm's objects too. */
function depthOf(value: object): number {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype ? 1 + depthOf(prototype) : 0;
}

function plainDepth(value: object, isBuiltIn: boolean): number {
  if (types.isTypedArray(value)) return Buffer.isBuffer(value) ? 4 : 3;
  return isBuiltIn || Array.isArray(value) || types.isDataView(value) ? 2 : 1;
}

/** Describes the first part that would come back without its methods or properties. */
function lossIn(root: unknown): string | undefined {
  const seen = new Set<unknown>([root]);
  for (const value of seen) {
    if (typeof value !== 'object' || value === null) continue;
    const isBuiltIn = BUILT_IN.some((is) => is(value));
    if (depthOf(value) > plainDepth(value, isBuiltIn))
      return `an instance of ${value.constructor?.name}`;
    if (isBuiltIn && Object.keys(value).length > 0)
      return `a ${value.constructor.name} with properties of its own`;
    if (types.isArrayBufferView(value)) continue;
    const isCollection = types.isMap(value) || types.isSet(value);
    for (const inner of isCollection ? [...value.keys(), ...value.values()] : Object.values(value))
      seen.add(inner);
  }
  return undefined;
}

/** Throws, with the cure, for what would not come back as it went in. */
export function encodeValue(value: unknown): Buffer {
  const lost = lossIn(value);
  if (lost !== undefined)
    throw new TypeError(`it holds ${lost}. Give plain data, as toJSON() does.`);
  try {
    return serialize(value);
  } catch {
    throw new TypeError('it holds a function or a symbol. Give plain data.');
  }
}

/** From a copy, since its Buffers would otherwise be views of the entry. */
export const decodeValue = (body: Buffer): unknown => deserialize(Buffer.from(body));
