import { createHash } from 'node:crypto';

/** Like `Math.random`, but the same `seed` always gives the same numbers. */
export function seeded(seed) {
  let drawn = 0;
  return () => createHash('sha256').update(`${seed} ${drawn++}`).digest().readUInt32BE() / 2 ** 32;
}

/** An index of `weights`, each as often as its weight says. */
export function weighted(random, weights) {
  let left = random() * weights.reduce((a, b) => a + b);
  return weights.findIndex((weight) => (left -= weight) < 0);
}

export function logNormal(random, median, sigma) {
  const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  return median * Math.exp(sigma * normal);
}

/** The milliseconds of Poisson arrivals, given that exactly the expected number of them come. */
export const arrivals = (random, perSecond, seconds) =>
  Array.from({ length: Math.round(perSecond * seconds) }, () => 1000 * seconds * random()).sort(
    (a, b) => a - b,
  );
