export const OPERATORS = ['==', '!=', '<', '<=', '>', '>='] as const;

export type Operator = (typeof OPERATORS)[number];

/** URLs and headers hold numbers as text. So do long integers, which stay exact as bigints. */
function numberIn(value: unknown): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (typeof value !== 'string' || !/^-?\d{1,100}(\.\d+)?$/.test(value)) return undefined;
  return value.includes('.') ? Number(value) : BigInt(value);
}

/** NaN for values that have no order. */
function order(a: unknown, b: unknown): number {
  const [x, y] = [numberIn(a), numberIn(b)];
  if (x !== undefined && y !== undefined) return x < y ? -1 : x > y ? 1 : x >= y ? 0 : NaN;
  if (typeof a !== 'string' || typeof b !== 'string') return NaN;
  return Number(a > b) - Number(a < b);
}

function isEqual(a: unknown, b: unknown): boolean {
  const [x, y] = [a, b].map((one) => (typeof one === 'boolean' ? String(one) : (one ?? null)));
  return typeof x === typeof y ? x === y : order(x, y) === 0;
}

export function compareValues(a: unknown, operator: Operator, b: unknown): boolean {
  if (operator === '==' || operator === '!=') return isEqual(a, b) === (operator === '==');
  const sign = order(a, b);
  return (operator.startsWith('<') ? sign < 0 : sign > 0) || (operator.endsWith('=') && sign === 0);
}
