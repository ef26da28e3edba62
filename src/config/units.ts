import { z } from 'zod';

/** A string with a unit (`250ms`, `30s`, `5m`, `2h`, `1d`), or a number of seconds. */
export type Duration = string | number;
/** A string with a unit (`512kb`, `4MiB`; a kilobyte is 1,024 bytes), or a number of bytes. */
export type Size = string | number;

const MILLISECONDS = { '': 1000, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = {
  '': 1,
  b: 1,
  kb: 2 ** 10,
  kib: 2 ** 10,
  mb: 2 ** 20,
  mib: 2 ** 20,
  gb: 2 ** 30,
  gib: 2 ** 30,
};

function measure(value: unknown, units: Record<string, number>): number {
  if (typeof value !== 'string' && typeof value !== 'number') return NaN;
  const [, amount, unit = ''] = /^\s*(\d*\.?\d+)\s*([a-z]*)\s*$/i.exec(String(value)) ?? [];
  return Math.ceil(Number(amount) * (units[unit.toLowerCase()] ?? NaN));
}

/** NaN for anything that is not a duration. */
export const toMilliseconds = (value: unknown): number => measure(value, MILLISECONDS);

function quantity(units: Record<string, number>, least: number, most: number, expected: string) {
  return z
    .unknown()
    .transform((value) => measure(value, units))
    .refine((amount) => amount >= least && amount <= most, `expected ${expected}`);
}

const EXAMPLES = 'such as "250ms", "5m" or a number of seconds';
const YEAR = 365 * MILLISECONDS.d;

export const duration = quantity(MILLISECONDS, 1, YEAR, `a duration up to 365d, ${EXAMPLES}`);
export const durationOrZero = quantity(MILLISECONDS, 0, YEAR, `a duration up to 365d, ${EXAMPLES}`);
/** For waits that end up in a timer, which overflows after 24 days. */
export const wait = quantity(MILLISECONDS, 1, MILLISECONDS.d, `a duration up to 1d, ${EXAMPLES}`);
export const size = quantity(BYTES, 1, 2 ** 40, 'a size such as "512kb", "4MiB" or bytes');
