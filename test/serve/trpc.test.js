import { createTRPCClient, httpBatchLink, httpBatchStreamLink, httpLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { createExpressMiddleware } from '@trpc/server/adapters/express';
import compression from 'compression';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, rule, startSite } from '../support/site.js';

const LINKS = { httpLink, httpBatchLink, httpBatchStreamLink };

describe.each(BACKENDS)('%s', (backend) => {
  async function start(link, options, kind = 'cache', responseMeta, before = []) {
    const runs = [];
    const { router, procedure } = initTRPC.create();
    const call = procedure.input((given) => given);
    const calls = router({
      order: call.query(({ input }) => (runs.push('order'), { id: input.id, next: input.id + 1 })),
      broken: call.query(() => {
        runs.push('broken');
        throw new Error('busy');
      }),
      edit: call.mutation(() => runs.push('edit')),
    });
    const site = await startSite({ backend }, options, (app, prefetch) => {
      const handler = createExpressMiddleware({ router: calls, responseMeta });
      app.use('/trpc', before, bearer, prefetch.trigger(), prefetch[kind](), handler);
    });
    const url = `http://127.0.0.1:${site.port}/trpc`;
    const client = createTRPCClient({ links: [LINKS[link]({ url, headers: as('ann') })] });
    return { ...site, runs, client };
  }

  test.each(['httpLink', 'httpBatchLink'])('%s: a query hits until a mutation', async (link) => {
    const { client, runs, idle } = await start(link);
    for (const step of ['order', 'order', 'edit', 'order']) {
      await (step === 'edit' ? client.edit.mutate() : client.order.query({ id: 1 }));
      await idle();
    }
    expect(runs).toEqual(['order', 'edit', 'order']);
  });

  test.each(Object.keys(LINKS))('%s: a failed call is never stored', async (link) => {
    const { client, runs, idle } = await start(link);
    for (const round of [1, 2]) {
      const results = await Promise.allSettled([
        client.order.query({ id: 1 }),
        client.broken.query(),
      ]);
      await idle();
      expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
      expect(runs.filter((run) => run === 'broken')).toHaveLength(round);
    }
  });

  test.each(['httpLink', 'httpBatchLink'])('%s: nor is one with status 200', async (link) => {
    const { client, runs, idle } = await start(link, {}, 'cache', () => ({ status: 200 }));
    for (const round of [1, 2]) {
      await expect(client.broken.query()).rejects.toThrow('busy');
      await idle();
      expect(runs).toHaveLength(round);
    }
  });

  test('nor is one that earlier middleware compresses', async () => {
    const before = [compression({ threshold: 0 })];
    const { client, runs, idle } = await start(
      'httpLink',
      {},
      'cache',
      () => ({ status: 200 }),
      before,
    );
    for (const round of [1, 2]) {
      await expect(client.broken.query()).rejects.toThrow('busy');
      await idle();
      expect(runs).toHaveLength(round);
    }
  });

  test.each([
    ['httpLink', /Write a rule/],
    ['httpBatchLink', /splitLink/],
  ])('%s: learning wastes no run on inputs, and says what to do', async (link, advice) => {
    const { client, runs, idle, logs } = await start(link, { learn: true }, 'target');
    for (let id = 1; id <= 12; id++) {
      await client.order.query({ id });
      await idle();
    }
    const said = logs.filter(({ fields }) => fields?.code === 'batched');
    expect(runs).toHaveLength(12);
    expect(said.map(({ message }) => message)).toEqual([expect.stringMatching(advice)]);
  });

  test('a rule prefetches a query', async () => {
    const input = [
      { strategy: 'fromBody', path: '$.result.data.next' },
      { strategy: 'affix', prefix: '{"id":', suffix: '}' },
    ];
    const rules = rule('/trpc/order', { route: '/trpc/order', query: { input } });
    const site = await start('httpLink', { rules }, 'target');
    await site.client.order.query({ id: 1 });
    await site.idle();
    expect(await site.client.order.query({ id: 2 })).toEqual({ id: 2, next: 3 });
    expect(site.seen('hit')).toHaveLength(1);
  });
});
