/** The items, in lists of at most `step`. */
export const inSteps = <T>(items: readonly T[], step: number): T[][] =>
  Array.from({ length: Math.ceil(items.length / step) }, (_, at) =>
    items.slice(at * step, (at + 1) * step),
  );
