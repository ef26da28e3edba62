import { createPrefetch } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { catchAll, crowd, people, walk } from '../learning/support.js';
import { as } from '../support/http.js';
import { loadReleased, SECOND_RELEASE } from '../support/released.js';
import { bearer, hasWorkers, optionsFor, rule } from '../support/site.js';
import { SHARED_BACKENDS, startSite } from '../support/site.js';

const RELEASED = { create: (await loadReleased(SECOND_RELEASE)).createPrefetch };
const CURRENT = { create: createPrefetch };
const ann = as('ann', { 'user-agent': 'Browser', accept: '*/*' });
const ok = (req, res) => res.json({});
/** Large enough to be stored in parts. */
const LARGE = 'text '.repeat(150_000);

function routes(app, prefetch) {
  app.use(bearer);
  app.get('/a', prefetch.trigger(), ok);
  app.get('/b', prefetch.target(), ok);
  app.get('/early', prefetch.cache({ tags: ['early'] }), (req, res) => res.send(LARGE));
  // A late tag makes it an entry of version 2.
  app.get('/late', prefetch.cache(), (req, res) => (prefetch.tag(req, 'late'), res.send('late')));
  app.post('/write', ok);
  app.post('/tagged', prefetch.invalidates(['early', 'late']), ok);
}

const DROPS = {
  write: (site) => site.post('/write', ann),
  'invalidates()': (site) => site.post('/tagged', as('bob')),
  tags: ({ prefetch }) => prefetch.invalidate({ tags: ['early', 'late'] }),
  urls: ({ prefetch }) => prefetch.invalidate({ urls: ['/early?x=1', '/late?x=1'] }),
  prefixes: ({ prefetch }) => prefetch.invalidate({ urls: ['/ear*', '/la*'] }),
  clear: ({ prefetch }) => prefetch.clear(),
};

describe.each(SHARED_BACKENDS)('beside the second release, on %s', (backend) => {
  /** The release starts first, on a store of its own, so the tables are of its making. */
  const setup = { backend, worker: false, ...RELEASED };
  const start = (options) => startSite(setup, { ...optionsFor(backend), ...options }, routes);

  test('each serves the other’s entries, and every invalidation reaches across', async () => {
    const old = await start();
    const sites = [old, await old.another(CURRENT)];
    const readAt = async (site) => {
      const responses = [
        await site.trigger('/early?x=1', ann),
        await site.trigger('/late?x=1', ann),
      ];
      expect(responses.map(({ text }) => text.length)).toEqual([LARGE.length, 4]);
      return responses.map(({ outcome }) => outcome).join();
    };
    for (const [one, other] of [sites, sites.toReversed()]) {
      await one.prefetch.clear();
      await readAt(one);
      for (const [name, drop] of Object.entries(DROPS)) {
        await expect.poll(() => readAt(one)).toBe('hit,hit');
        expect(await readAt(other), `before ${name}`).toBe('hit,hit');
        await drop(other);
        expect(await readAt(one), name).toBe('miss,miss');
      }
    }
    expect(old.seen('failed')).toEqual([]);
  });

  test('a value is shared, and dropped from either side', async () => {
    const old = await start();
    const engines = [old.prefetch, (await old.another(CURRENT)).prefetch];
    for (const [one, other] of [engines, engines.toReversed()]) {
      const remember = (engine, value) =>
        engine.values.remember('rate', { lifetime: '1m', tags: ['rate'] }, () => value);
      await one.invalidate({ tags: ['rate'] });
      expect([await remember(one, 1), await remember(other, 2)]).toEqual([1, 1]);
      await other.invalidate({ tags: ['rate'] });
      expect(await remember(one, 3)).toBe(3);
    }
  });

  test('the job of one is run, and its entry served, by the other', async () => {
    const old = await start({ rules: rule('/a', '/b'), deadline: '30s' });
    const sites = [old, await old.another(CURRENT)];
    for (const [from, to, version] of [
      [...sites, CURRENT],
      [...sites.toReversed(), RELEASED],
    ]) {
      await from.get('/a', ann);
      const worker = hasWorkers(backend) ? await old.addWorker(version) : undefined;
      await from.idle();
      expect((await to.get('/b', ann)).outcome).toBe('hit');
      await worker?.prefetch.close();
    }
    expect(old.seen('failed')).toEqual([]);
  });

  test('its model and its users’ histories open', async () => {
    const old = await catchAll({ ...setup, worker: true }, optionsFor(backend));
    await crowd(old, people('u', 6), ['/home', '/news']);
    for (let n = 0; n < 3; n++) await walk(old, 'eve', ['/desk', '/private/eve']);
    await Promise.all([old.prefetch.close(), old.worker.prefetch.close()]);

    const site = await old.addWorker(CURRENT);
    expect(await walk(site, 'ann', ['/home', '/news'])).toEqual(['miss', 'hit']);
    expect((await walk(site, 'eve', ['/desk', '/private/eve'])).at(-1)).toBe('hit');
    expect(old.seen('failed')).toEqual([]);
  });
});
