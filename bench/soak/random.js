import { createHash } from 'node:crypto';

/** Numbers in [0, 1) that depend only on `names`, from a 32-bit linear congruential generator. */
export function seeded(...names) {
  let state = createHash('sha256').update(names.join(' ')).digest().readUInt32LE();
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export const pick = (random, list) => list[Math.floor(random() * list.length)];

export function shuffled(random, list) {
  const ranked = list.map((item) => ({ item, rank: random() }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}
