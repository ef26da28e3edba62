import { z } from 'zod';
import { defineRules, type RuleSource } from '../../src/rules/index.js';
import { defineStrategy, type Strategy } from '../../src/rules/strategies/index.js';

const strategies = {
  pad: defineStrategy({
    options: z.object({ width: z.number(), key: z.string().default('id') }),
    reads: ({ key }) => [{ params: key }],
    run: ({ options, trigger }) => String(trigger.params(options.key)).padStart(options.width),
  }),
  plain: defineStrategy({ run: ({ input }) => input }),
};
export const registered: Record<string, Strategy> = strategies;

defineStrategy({ options: z.object({ a: z.number() }), run: ({ options }) => options.b }); // refused
defineStrategy({ reads: ['bdy'], run: () => 1 }); // refused

const trigger = { route: '/a' };

export const builtIn: RuleSource = defineRules({
  rules: [
    { trigger, targets: [{ url: [{ strategy: 'pluck', path: 'a' }, { strategy: 'unique' }] }] },
    { trigger, targets: [{ route: '/b', query: { a: 1, b: null, c: { strategy: 'increment' } } }] },
    {
      trigger,
      targets: [
        {
          url: '/b',
          when: {
            strategy: 'compare',
            left: 1,
            op: '<',
            right: { strategy: 'fromUser', path: 'a' },
          },
        },
      ],
    },
    { trigger, targets: [{ url: { strategy: 'limt', count: 3 } }] }, // refused
    { trigger, targets: [{ url: { strategy: 'limit' } }] }, // refused
    { trigger, targets: [{ url: { strategy: 'limit', count: 'three' } }] }, // refused
    { trigger, targets: [{ url: { strategy: 'sort', ordre: 'asc' } }] }, // refused
    { trigger, targets: [{ url: { strategy: 'sort', count: 3 } }] }, // refused
    { trigger, targets: [{ url: [{ strategy: 'unique', count: 3 }] }] }, // refused
    { trigger, targets: [{ url: { strategy: 'pad', width: 3 } }] }, // refused
    { trigger, targets: [{ route: '/b', method: 'PUT' }] }, // refused
    { trigger, targets: [{ route: '/b', url: '/c' }] }, // refused
  ],
});

export const custom: RuleSource = defineRules<typeof strategies>({
  rules: [
    { trigger, targets: [{ url: [{ strategy: 'pad', width: 3 }, { strategy: 'plain' }] }] },
    { trigger, targets: [{ url: { strategy: 'pad', width: true } }] }, // refused
  ],
});

export const inline: RuleSource = {
  rules: [{ trigger, targets: [{ url: { strategy: 'pad', width: 3 } }] }],
};
