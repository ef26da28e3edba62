// The values that a statement gives to a column, in one spelling for all that PostgreSQL takes as equal.

export type KeyType = 'integer' | 'uuid' | 'text';

/** A value, or with `isList` an array of them: a parameter, a literal of the text, or a constant. */
export type Operand = ({ param: number } | { literal: number } | { constant: string | null }) & {
  isList?: boolean;
  /** The value is cast to this, which is harmless only for a column of the same kind. */
  cast?: KeyType;
};

export interface Arguments {
  readonly values: readonly unknown[];
  readonly literals: readonly string[];
}

const INTEGER = /^\s*[+-]?\d{1,40}\s*$/;
const PLAIN_INTEGER = /^[1-9]\d{0,39}$/;
const UUID = /^[\da-f]{32}$/;
const LONGEST = 64;

/** Undefined if it is not sure how the server reads it. */
export function spell(type: KeyType, value: unknown): string | undefined {
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint')
    return undefined;
  const text = String(value);
  if (type === 'uuid') {
    const digits = text.toLowerCase().replace(/[{}-]/g, '');
    return UUID.test(digits) ? digits : undefined;
  }
  if (PLAIN_INTEGER.test(text)) return text;
  // Text too, since an integer that is stored in a text column loses its leading zeros.
  if (INTEGER.test(text)) return BigInt(text).toString();
  // A varchar drops the spaces that do not fit, and the driver replaces a lone surrogate.
  return type === 'text' ? Buffer.from(text.slice(0, LONGEST)).toString().trimEnd() : undefined;
}

/** One for each that is not null. Undefined if any is unknown. */
export function valuesOf(
  type: KeyType,
  operands: readonly Operand[] | undefined,
  { values, literals }: Arguments,
): string[] | undefined {
  if (!operands) return undefined;
  const spelt: string[] = [];
  for (const operand of operands) {
    if (operand.cast && operand.cast !== type) return undefined;
    const given =
      'param' in operand
        ? values[operand.param]
        : 'literal' in operand
          ? literals[operand.literal]
          : operand.constant;
    if (operand.isList && !Array.isArray(given)) return undefined;
    for (const value of operand.isList ? (given as unknown[]) : [given]) {
      if (value === null || value === undefined) continue;
      const text = spell(type, value);
      if (text === undefined) return undefined;
      spelt.push(text);
    }
  }
  return spelt;
}
