import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';

const ok = (req, res) => res.json({ url: req.originalUrl });
const wrapped = (middleware) => (req, res, next) => middleware(req, res, next);
const to = { url: { strategy: 'fromQuery', key: 'to' } };

/** Each adds `/shop/items/export`, a plain handler, and then the target `/shop/items/:id`. */
const HIDERS = {
  'a wrapper function'(app, p, stray) {
    app.get('/shop/items/export', wrapped(bearer), wrapped(stray));
    app.get('/shop/items/:id', wrapped(p.target()), wrapped(ok));
  },
  'a guard route'(app, p, stray) {
    app.all(/.*/, bearer);
    app.get('/shop/items/export', stray);
    app.get('/shop/items/:id', p.target(), ok);
  },
  'a router called from a function'(app, p, stray, express) {
    const router = express.Router().get('/items/export', stray).get('/items/:id', p.target(), ok);
    app.use('/:site', wrapped(router));
  },
  'a handler mounted in a hidden router'(app, p, stray, express) {
    const router = express.Router().use('/items/export', stray).get('/items/:id', p.target(), ok);
    app.use('/shop', wrapped(router));
  },
  'a wrapper around a mounted app'(app, p, stray, express) {
    const inner = express().get('/items/export', stray).get('/items/:id', p.target(), ok);
    app.use('/shop', wrapped(inner));
  },
};

describe.each(SETUPS)('$name', (setup) => {
  async function start(build, rules = rule('/a', to)) {
    const ran = [];
    const stray = (req, res) => (ran.push(req.originalUrl), res.end());
    const site = await startSite(setup, { rules }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      build(app, p, stray, setup.express);
    });
    const prefetched = async (url) => {
      await site.trigger(`/a?to=${url}`, as('ann'));
      return (await site.get(url, as('ann'))).outcome;
    };
    return { ...site, ran, prefetched };
  }

  test.each(Object.keys(HIDERS))(
    'behind %s, a target is prefetched once it has been seen',
    async (name) => {
      const site = await start(HIDERS[name]);
      await site.trigger('/a?to=/shop/items/1');
      expect(site.reasons('skipped')).toEqual(['not-a-target']);
      expect((await site.worker.prefetch.stats()).problems[0].cure).toContain(
        'once a live request',
      );

      await site.get('/shop/items/1');
      expect(await site.prefetched('/shop/items/2')).toBe('hit');
      await site.trigger('/a?to=/shop/items/export');
      expect(site.ran).toEqual([]);
    },
  );

  test('a wrapper that passes its target by does not let a prefetch through', async () => {
    const site = await start((app, p, stray) => {
      const target = p.target();
      const unlessExport = (req, res, next) =>
        req.params.id === 'export' ? next() : target(req, res, next);
      app.get('/items/:id', unlessExport, stray);
    });
    await site.get('/items/1');
    await site.trigger('/a?to=/items/export');
    expect(site.ran).toEqual(['/items/1']);
  });

  test('a GET route that passed one request on is not trusted with another', async () => {
    const site = await start((app, p, stray) => {
      app.get('/items/:id', (req, res, next) =>
        req.params.id === 'export' ? stray(req, res) : next(),
      );
      app.get('/items/:id', p.target(), ok);
    });
    await site.get('/items/1');
    await site.trigger('/a?to=/items/export');
    expect([site.ran, await site.prefetched('/items/1')]).toEqual([[], 'hit']);
  });

  test('nor is one that shares its route with a POST', async () => {
    const site = await start((app, p, stray) => {
      const exportOnly = (req, res, next) =>
        req.params.id === 'export' ? stray(req, res) : next();
      app.route('/items/:id').all(bearer).get(exportOnly).post(ok);
      app.get('/items/:id', p.target(), ok);
    });
    await site.get('/items/1');
    await site.trigger('/a?to=/items/export');
    expect([site.ran, await site.prefetched('/items/1')]).toEqual([[], 'hit']);
  });

  test('a hidden cache() on a mount covers its routes, bar those with noCache()', async () => {
    const site = await start((app, p, stray) => {
      app.use('/api', wrapped(p.cache()));
      app.get('/api/export', wrapped(p.noCache()), stray);
      app.get('/api/:id', ok);
    });
    await site.get('/api/1');
    await site.trigger('/a?to=/api/export');
    expect([site.ran, await site.prefetched('/api/2')]).toEqual([[], 'hit']);
  });

  test('a hit fires a hidden trigger that comes after its target', async () => {
    const next = { route: '/pages/:n', params: { n: { strategy: 'incrementParam', key: 'n' } } };
    const build = (app, p) => app.get('/pages/:n', wrapped(p.target()), wrapped(p.trigger()), ok);
    const site = await start(build, rule('/pages/:n', next));
    const seen = [];
    for (const n of [1, 2, 3]) seen.push((await site.trigger(`/pages/${n}`)).outcome);
    expect(seen).toEqual(['miss', 'hit', 'hit']);
  });

  test('a rule fires only for the route that it names', async () => {
    const site = await start(
      (app, p, stray, express) => {
        app.use(p.trigger());
        app.get('/articles/feed', ok);
        app.use('/articles/drafts', express.Router().get('/', ok));
        app.use('/articles', express.Router().get('/top', p.cache(), ok).get('/:name', ok));
      },
      rule('/articles/:slug', '/a'),
    );
    for (const name of ['feed', 'drafts', 'top', 'top']) await site.trigger(`/articles/${name}`);
    expect(site.seen('queued')).toEqual([]);
    await site.trigger('/articles/hello');
    expect(site.seen('queued')).toHaveLength(1);
  });
});
