import { z } from 'zod';
import { defineStrategy } from './define.js';
import * as is from './options.js';

const incrementing = (source: string) =>
  defineStrategy({
    options: z.object({ key: is.name, by: is.amount.default(1), default: is.amount.default(1) }),
    chain: ({ key, ...rest }) => [
      { strategy: source, key },
      { strategy: 'increment', ...rest },
    ],
  });

export const incrementQuery = incrementing('fromQuery');
export const incrementParam = incrementing('fromParam');

export const bearerToken = defineStrategy({
  options: z.object({ path: is.path, scheme: is.token('scheme').default('Bearer') }),
  chain: ({ path, scheme }) => [
    { strategy: 'fromBody', path },
    { strategy: 'affix', prefix: `${scheme} ` },
  ],
});

export const forwardSetCookie = defineStrategy({
  options: z.object({ name: is.token('cookie') }),
  chain: ({ name }) => [
    { strategy: 'fromResponseHeader', name: 'set-cookie' },
    { strategy: 'parseSetCookie', name },
  ],
});

export const pluck = defineStrategy({
  options: z.object({ path: is.path, order: is.order.optional(), limit: is.count.optional() }),
  chain: ({ path, order, limit }) => [
    { strategy: 'fromBody', path },
    ...(order ? [{ strategy: 'sort', order }] : []),
    ...(limit ? [{ strategy: 'limit', count: limit }] : []),
  ],
});
