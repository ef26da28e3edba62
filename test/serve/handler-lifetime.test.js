import { ApolloServer } from '@apollo/server';
import { expressMiddleware } from '@as-integrations/express5';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ALL_SETUPS, startSite } from '../support/site.js';

const control = (value) => ({ 'Cache-Control': value });

/** The life of the entry that the next request makes, or else why there is none. */
async function lifeAfter(site, request) {
  site.events.length = 0;
  await request();
  await expect.poll(() => [...site.seen('stored'), ...site.seen('uncacheable')]).toHaveLength(1);
  const [stored] = site.seen('stored');
  return stored ? stored.expiresAt - stored.storedAt : site.reasons('uncacheable')[0];
}

const SHARED = { shared: true };
const CASES = [
  [SHARED, control('s-maxage=1'), 1000],
  [SHARED, control('max-age=30, S-MaxAge="2"'), 2000],
  [SHARED, { ...control('public, max-age=5'), Age: '3' }, 2000],
  [SHARED, control('max-age=86400'), 60_000],
  [SHARED, control('no-cache'), 'no-cache'],
  [SHARED, control('no-cache="set-cookie, x"'), 60_000],
  [SHARED, control('max-age=0'), 'no-cache'],
  [SHARED, { Expires: '0' }, 'no-cache'],
  [{ shared: () => 'tenant' }, control('s-maxage=1'), 1000],
  [{ ...SHARED, lifetime: '5s' }, control('no-cache'), 5000],
  [{}, control('private, max-age=1'), 1000],
  [{}, control('no-cache'), 60_000],
];

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('without a lifetime, cache() obeys the handler’s headers', async () => {
    const site = await startSite({ ...setup, worker: false }, {}, (app, p) => {
      for (const [at, [options, headers]] of CASES.entries())
        app.get(`/${at}`, p.cache(options), (req, res) => res.set(headers).json({}));
    });
    for (const [at, [, headers, life]] of CASES.entries())
      expect(await lifeAfter(site, () => site.get(`/${at}`)), JSON.stringify(headers)).toBe(life);
  });
});

test('Apollo’s maxAge is obeyed', async () => {
  const server = new ApolloServer({
    typeDefs: `directive @cacheControl(maxAge: Int) on FIELD_DEFINITION
      type Query { price: Int @cacheControl(maxAge: 1) }`,
    resolvers: { Query: { price: () => 7 } },
    stopOnTerminationSignals: false,
  });
  await server.start();
  onTestFinished(() => server.stop());
  const site = await startSite({}, {}, (app, p) => {
    app.use('/graphql', express.json(), p.graphql(), p.cache(SHARED), expressMiddleware(server));
  });
  expect(await lifeAfter(site, () => site.post('/graphql', {}, { query: '{ price }' }))).toBe(1000);
});
