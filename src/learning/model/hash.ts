/** 53 bits of two multiplicative hashes (cyrb53). Fast, and not a secret: what holds it is sealed. */
export function hashOf(text: string, seed = 0): number {
  let low = 0xdeadbeef ^ seed;
  let high = 0x41c6ce57 ^ (seed / 2 ** 32);
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    low = Math.imul(low ^ code, 2654435761);
    high = Math.imul(high ^ code, 1597334677);
  }
  low = Math.imul(low ^ (low >>> 16), 2246822507) ^ Math.imul(high ^ (high >>> 13), 3266489909);
  high = Math.imul(high ^ (high >>> 16), 2246822507) ^ Math.imul(low ^ (low >>> 13), 3266489909);
  return 2 ** 32 * (high & 0x1fffff) + (low >>> 0);
}

/** The hash of two hashes, in this order. */
export const pairOf = (first: number, second: number): number =>
  hashOf('>', (hashOf('<', first) + second) % 2 ** 53);

/** Small enough to be stored without a box. A collision only makes two users count as one. */
export const voterOf = (name: string): number => hashOf(name) & 0x3fffffff;
