/** The most parts of one band that a shared store keeps. Those nearest to their expiry go first. */
export const MAX_PARTS = 10_000;

/** Of the time that a part has left, in milliseconds. */
export type Band = readonly [over: number, upTo: number];

const MINUTE = 60_000;
const LONGEST: Band = [720 * MINUTE, Number.MAX_SAFE_INTEGER];

/** Each has its own cap, so that users' histories, which last for days, never crowd out a body's parts. */
const BANDS: Band[] = [
  [0, 10 * MINUTE],
  [10 * MINUTE, 60 * MINUTE],
  [60 * MINUTE, 720 * MINUTE],
];

export const bandOf = (ttl: number): Band => BANDS.find(([, upTo]) => ttl <= upTo) ?? LONGEST;
