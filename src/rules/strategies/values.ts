import type { Destination } from './define.js';

export const isMissing = (value: unknown): value is null | undefined => value == null;

export const toList = (value: unknown): unknown[] =>
  Array.isArray(value) ? value : isMissing(value) ? [] : [value];

/** The text of a scalar. A number past 2^53 has none: its last digits are already lost. */
export function toText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean' || typeof value === 'bigint') return String(value);
  const exact = typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return exact ? String(value) : undefined;
}

/** A number, or text that spells one. Integers come as bigints, so that long ids stay exact. */
export function toNumber(value: unknown): number | bigint | undefined {
  const text = toText(value)?.trim() ?? '';
  if (/^-?\d{1,100}$/.test(text)) return BigInt(text);
  return /^-?\d{1,100}\.\d+$/.test(text) ? Number(text) : undefined;
}

export function percentDecode(text: string): string | undefined {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** A cookie that goes into a cookie must stay byte for byte what the browser will send. */
export function cookieValue(raw: string | undefined, into: Destination): string | undefined {
  if (raw === undefined || into === 'cookies') return raw;
  const bare = raw.replace(/^"(.*)"$/, '$1');
  return percentDecode(bare) ?? bare;
}
