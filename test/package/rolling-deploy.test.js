import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { loadReleased } from '../support/released.js';
import { bearer, rule, startSite } from '../support/site.js';

const released = { create: (await loadReleased()).createPrefetch };
const VERSIONS = { released, current: {} };
const ann = as('ann', { 'user-agent': 'Browser', accept: '*/*' });
const ok = (req, res) => res.json({});

const start = (kind, handler = ok) =>
  startSite({ backend: 'redis', worker: false }, { rules: rule('/a', '/b') }, (app, p) => {
    app.use(bearer);
    app.get('/a', p.trigger(), ok);
    app.get('/b', p[kind](), handler);
    app.post('/write', ok);
  });

describe.each(['target', 'cache'])('%s()', (kind) => {
  test.each(Object.keys(VERSIONS))(
    'a %s worker serves both versions, and writes reach across',
    async (version) => {
      const current = await start(kind);
      const webs = [current, await current.another(released)];
      await current.addWorker(VERSIONS[version]);
      for (const [from, to] of [webs, webs.toReversed()]) {
        await from.trigger('/a', ann);
        await to.post('/write', ann);
        expect((await from.send('HEAD', '/b', ann)).outcome).toBe('miss');
        await from.trigger('/a', ann);
        expect((await to.get('/b', ann)).outcome).toBe('hit');
      }
    },
  );

  test('neither version serves the other’s entry to another company', async () => {
    const current = await start(kind, (req, res) => res.json(req.get('x-company-id') ?? null));
    const old = await current.another(released);
    const company = (user, id) => as(user, { 'x-company-id': id });
    const worker = await current.addWorker(released);
    await old.trigger('/a', company('ann', 'a'));
    expect(await current.get('/b', company('ann', 'a'))).toMatchObject({
      outcome: 'miss',
      json: 'a',
    });

    await worker.prefetch.close();
    await current.addWorker();
    await current.trigger('/a', company('bob', 'a'));
    expect(await old.get('/b', company('bob', 'b'))).toMatchObject({ outcome: 'miss', json: 'b' });
    expect(await old.get('/b', company('bob', 'a'))).toMatchObject({ outcome: 'hit', json: 'a' });
  });
});

test('every variant that the release stored is found', async () => {
  const current = await start('cache', (req, res) => res.vary('Accept').json(req.get('accept')));
  const old = await current.another(released);
  const types = ['text/html', 'application/json'];
  for (const accept of types) await old.trigger('/b', { accept });
  for (const accept of types) {
    expect(await current.get('/b', { accept })).toMatchObject({ outcome: 'hit', json: accept });
  }
});
