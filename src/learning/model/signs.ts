// A candidate's evidence is a list of numbers, its signs. Each fits in a byte.

/** How many there are. Stored sums, trials and weights depend on it and on their order. */
export const SIGNS = 82;
/** With no data, the chance is the best single estimate: the first sign is a third of its odds. */
export const PRIOR: readonly number[] = [3];
const STEPS = 50;

/** One NaN would spoil the shared sums for good. */
const byteOf = (sign: number) => Math.max(-127, Math.min(127, Math.round(sign * STEPS) || 0));

/** As it will be after packing. */
export const rounded = (sign: number): number => byteOf(sign) / STEPS;

export const pack = (signs: readonly number[]): string =>
  Buffer.from(signs.map(byteOf)).toString('base64');

export function unpack(text: string): number[] {
  const signs: number[] = [];
  for (const byte of Buffer.from(text, 'base64')) signs.push(((byte << 24) >> 24) / STEPS);
  return signs;
}
