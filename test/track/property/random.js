/** Choices that a seed repeats. */
export function randomOf(seed) {
  let state = seed >>> 0;
  function next() {
    state = (state + 0x9e3779b9) >>> 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }
  const int = (from, to) => from + Math.floor(next() * (to - from + 1));
  const pick = (list) => list[int(0, list.length - 1)];
  return {
    int,
    pick,
    chance: (share) => next() < share,
    /** Calls one of the functions. */
    oneOf: (...makers) => pick(makers)(),
    /** At least one of the list, and at most `most`. */
    some: (list, most) => [...new Set(times(int(1, most), () => pick(list)))],
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
