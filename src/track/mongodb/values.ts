// Documents and values as the BSON serializer will see them.

export type Fields = Record<string, unknown>;

/** Longer values are told apart by their ends alone. */
const MAX_LENGTH = 96;

const isDocument = (value: unknown): value is Fields =>
  Object.prototype.toString.call(value) === '[object Object]' &&
  (value as Fields)._bsontype === undefined &&
  typeof (value as Fields).toBSON !== 'function';

export function documentOf(value: unknown): Fields | undefined {
  if (isDocument(value)) return value;
  return value instanceof Map ? (Object.fromEntries(value) as Fields) : undefined;
}

/** Throws if it is not plainly a document. */
export function fieldsOf(value: unknown): Fields {
  const fields = documentOf(value);
  if (!fields) throw new TypeError('Not a document');
  return fields;
}

export function listOf(value: unknown): unknown[] {
  if (!Array.isArray(value) || 'toBSON' in value) throw new TypeError('Not a list');
  return value;
}

export function nameOf(value: unknown): string {
  if (typeof value !== 'string') throw new TypeError('Not a name');
  return value;
}

export function topOf(path: string): string {
  const dot = path.indexOf('.');
  return dot < 0 ? path : path.slice(0, dot);
}

const shorten = (text: string) =>
  text.length > MAX_LENGTH ? text.slice(0, MAX_LENGTH / 2) + text.slice(-MAX_LENGTH / 2) : text;

const spellBytes = (bytes: Uint8Array) =>
  `x${Buffer.from(bytes.subarray(0, MAX_LENGTH / 2)).toString('hex')}`;

interface BsonValue {
  _bsontype?: string;
  value: number;
  sub_type: number;
  buffer: Uint8Array;
  position: number;
  toHexString(): string;
  toSigned(): { toString(): string };
  toString(): string;
}

const ENCRYPTED = 6;

/** One spelling for scalars that MongoDB takes as equal. Undefined for null and all else. */
export function spell(value: unknown): string | undefined {
  // The server gets a lone surrogate as U+FFFD.
  if (typeof value === 'string') return `s${shorten(value).replace(/[\ud800-\udfff]/g, '\ufffd')}`;
  if (typeof value === 'number') return `n${value}`;
  if (typeof value === 'bigint') return `n${Number(BigInt.asIntN(64, value))}`;
  if (typeof value === 'boolean') return `b${value}`;
  if (typeof value !== 'object' || !value || 'toBSON' in value) return undefined;
  if (value instanceof Date) return `d${value.getTime() || 0}`;
  if (value instanceof Uint8Array) return spellBytes(value);
  const bson = value as BsonValue;
  switch (bson._bsontype) {
    case 'ObjectId':
      return `o${bson.toHexString()}`;
    case 'Int32':
    case 'Double':
      return `n${bson.value}`;
    case 'Long':
      return `n${Number(bson.toSigned().toString())}`;
    case 'Decimal128':
      return `n${Number(bson.toString())}`;
    case 'Binary':
      if (bson.sub_type !== ENCRYPTED) return spellBytes(bson.buffer.subarray(0, bson.position));
  }
  return undefined;
}

/** Undefined unless each has a spelling. */
export function spellAll(values: readonly unknown[]): string[] | undefined {
  const spelt = Array.from(values, spell);
  return spelt.includes(undefined) ? undefined : (spelt as string[]);
}

/** Every scalar that a stored value equals in a filter. An array equals each of its items. */
export function spellStored(value: unknown): string[] | undefined {
  const items = Array.isArray(value) && !('toBSON' in value) ? (value as unknown[]) : [value];
  return spellAll(items.filter((item) => item != null && !isDocument(item)));
}

/** Under a collation, texts that differ may be equal. */
export const withoutTexts = (values: readonly string[] | undefined) =>
  values?.some((value) => value.startsWith('s')) ? undefined : values;
