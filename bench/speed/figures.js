export function quantile(values, share) {
  const sorted = [...values].sort((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  if (at % 1 === 0) return sorted[at];
  return sorted[Math.floor(at)] + (at % 1) * (sorted[Math.ceil(at)] - sorted[Math.floor(at)]);
}

export const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
export const median = (values) => quantile(values, 0.5);

/** Combines two contenders' figures round by round, so that the machine's moods cancel out. */
export const paired = (a, b, combine) => a.map((value, round) => combine(value, b[round]));
export const ratios = (a, b) => paired(a, b, (x, y) => x / y);

const digits = (value) =>
  String(Number(Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3)));

/** The goals that were missed. */
export const shortfalls = [];

/** Prints the median of the rounds, their quartiles, and how that compares with a goal. */
export function show(label, rounds, unit = '', { atLeast, atMost } = {}) {
  const value = median(rounds);
  const spread =
    rounds.length > 1
      ? `${digits(quantile(rounds, 0.25))} to ${digits(quantile(rounds, 0.75))}`
      : '';
  let goal = '';
  if (atLeast !== undefined || atMost !== undefined) {
    const met = value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
    goal = `${met ? 'met' : 'SHORT'}: ${atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`}`;
    if (!met) shortfalls.push(label);
  }
  console.log(
    `  ${label.padEnd(58)}${digits(value).padStart(8)} ${unit.padEnd(4)}${spread.padEnd(18)}${goal}`.trimEnd(),
  );
}

/** Runs each of `measures` once a round, starting with another each time. Gives their figures by name. */
export async function interleave(rounds, measures) {
  const figures = {};
  const names = Object.keys(measures);
  for (let round = 0; round < rounds; round++) {
    for (const step of names.keys()) {
      const name = names[(round + step) % names.length];
      (figures[name] ??= []).push(await measures[name]());
    }
  }
  return figures;
}
