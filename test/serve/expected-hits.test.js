// A request that is expected to hit is not watched. These are the ones that miss all the same.
import { describe, expect, test } from 'vitest';
import { BACKENDS, bearer, startSite } from '../support/site.js';
import { startCached } from './support.js';

const ann = { authorization: 'Bearer ann' };

/** Middleware before `cache()` reads `name`. `watched` says whether it met a getter, each time. */
async function startWarm(backend, options, name, headers) {
  const watched = [];
  const before = (app) =>
    app.use((req, res, next) => {
      watched.push('get' in Object.getOwnPropertyDescriptor(req.headers, 'host'));
      req.get(name);
      next();
    });
  const site = await startCached({ backend, worker: false }, options, { before });
  for (let n = 0; n < 34; n++) await site.read(headers);
  expect([watched[0], watched.at(-1)]).toEqual([true, false]);
  return { ...site, watched };
}

describe.each(BACKENDS)('%s', (backend) => {
  test.each(['x-plan', 'accept', 'referer'])(
    'a miss that nobody watched is not served for another %s',
    async (name) => {
      const site = await startWarm(backend, {}, name, ann);
      await site.post('/write', ann);
      expect(await site.read(ann)).toBe('miss 2');
      expect(site.watched.at(-1)).toBe(false);
      expect(await site.read(ann)).toBe('hit 2');
      expect(await site.read({ ...ann, [name]: 'other' })).toBe('miss 3');
    },
  );

  test('its entry gives way to one that fits whatever the app did not read', async () => {
    const site = await startWarm(backend, {}, 'x-plan', ann);
    await site.post('/write', ann);
    const answers = [];
    for (const view of 'abcda') answers.push(await site.read({ ...ann, 'x-view': view }));
    expect(answers).toEqual(['miss 2', 'miss 3', 'hit 3', 'hit 3', 'hit 3']);
  });

  test('after invalidate(), a shared page is watched again and made once', async () => {
    const site = await startWarm(backend, { shared: true, tags: ['a'] }, 'x-plan', {});
    await site.prefetch.invalidate({ tags: ['a'] });
    expect(await site.read({ 'user-agent': 'one' })).toBe('miss 2');
    expect(await site.read({ 'user-agent': 'two' })).toBe('hit 2');
  });
});

test("a public page that nobody watched is not served for a tenant's header", async () => {
  const site = await startWarm('redis', { shared: true }, 'x-tenant', {});
  await (await site.another()).prefetch.clear();
  expect(await site.read()).toBe('miss 2');
  expect(site.watched.at(-1)).toBe(false);
  expect(await site.read({ 'x-tenant': 'acme' })).toBe('miss 3');
});

describe.each([
  ['group', 'authorization', () => 'team', ann],
  ['group', 'cookie', () => 'team', { cookie: 'sid=ann' }],
  ['public', 'x-user', true, {}],
])('a %s entry counts %s, read from headers kept earlier', (_, name, shared, headers) => {
  const before = (app) =>
    app.use((req, res, next) => {
      res.locals.headers = req.headers;
      next();
    });
  const handler = (req, res, run) => res.json({ run, who: res.locals.headers[name] });
  const bob = { [name]: 'sid=bob' };

  test('when a hit was expected', async () => {
    const site = await startCached(
      { backend: 'redis', worker: false },
      { shared },
      { before, handler },
    );
    for (let n = 0; n < 34; n++) await site.read(headers);
    await (await site.another()).prefetch.clear();
    expect(await site.read(headers)).toBe('miss 2');
    expect((await site.get('/page', bob)).json.who).toBe('sid=bob');
  });

  test('when cache() is hidden in a function', async () => {
    const site = await startSite({ backend: 'embedded' }, {}, (app, prefetch) => {
      const cache = prefetch.cache({ shared });
      app.use(bearer);
      before(app);
      app.get('/page', (req, res) => cache(req, res, () => handler(req, res)));
    });
    await site.get('/page', headers);
    expect((await site.get('/page', bob)).json.who).toBe('sid=bob');
  });
});
