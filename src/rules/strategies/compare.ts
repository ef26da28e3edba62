import { z } from 'zod';
import { compareValues, OPERATORS } from '../../config/json-path/compare.js';
import { defineStrategy } from './define.js';
import { isMissing, toList } from './values.js';

const operand = z.custom((value) => !isMissing(value), 'expected a value or a step');

/** Its input is the values of `left` and `right`, which are compiled and run as any other value. */
export const compare = defineStrategy({
  options: z.object({
    left: operand,
    op: z.enum(OPERATORS, `expected one of ${OPERATORS.join(' ')}, in quotes`),
    right: operand,
  }),
  run({ input, options }) {
    const [left = [], right = []] = (input as unknown[]).map((side) =>
      toList(side).filter((value) => !isMissing(value)),
    );
    if (left.length === 0 || right.length === 0) return undefined;
    const holds = (a: unknown) => (b: unknown) => compareValues(a, options.op, b);
    return left.some((a) => (options.op === '!=' ? right.every(holds(a)) : right.some(holds(a))));
  },
});
