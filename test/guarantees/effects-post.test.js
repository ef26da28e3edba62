import { METHODS } from 'node:http';
import cookieParser from 'cookie-parser';
import csurf from 'csurf';
import methodOverride from 'method-override';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';

describe.each(SETUPS)('$name', (setup) => {
  async function start(target, build) {
    const runs = [];
    const noting = (name) => (req, res) => (runs.push(name), res.json({ body: req.body }));
    const rules = rule('/home', { route: '/items/search', method: 'POST', ...target });
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      app.use(setup.express.json(), bearer);
      build(app, prefetch, noting);
      app.get('/home', prefetch.trigger(), (req, res) => res.json(req.csrfToken?.() ?? null));
      app.post('/items/search', prefetch.readOnly(), prefetch.target(), noting('search'));
    });
    return { ...site, runs };
  }

  test.each([
    ['the body', { body: { _method: 'DELETE' } }, (req) => req.body?._method],
    ['the query', { query: { _method: 'DELETE' } }, '_method'],
    ['a header', { headers: { 'x-http-method-override': 'DELETE' } }, undefined],
  ])('an override in %s cannot turn a prefetch into a write', async (_, target, getter) => {
    const site = await start(target, (app, prefetch, noting) => {
      app.use(methodOverride(getter));
      app.delete('/items/:id', noting('delete'));
    });
    await site.trigger('/home', as('ann'));
    expect(site.runs).toEqual([]);
    expect(site.seen('skipped')).toHaveLength(1);
  });

  test('a write route that fits the path first does not run', async () => {
    const site = await start({}, (app, prefetch, noting) => app.post('/items/:id', noting('save')));
    await site.trigger('/home', as('ann'));
    expect([site.runs, site.reasons('skipped')]).toEqual([[], ['not-a-target']]);
  });

  test('a CSRF check passes for the prefetch, and still guards the hit', async () => {
    const site = await start({ body: { q: 1 } }, (app) =>
      app.use(cookieParser(), csurf({ cookie: true })),
    );
    const { cookie, json: token } = await site.trigger('/home', as('ann'));
    const headers = as('ann', { cookie, 'x-csrf-token': token });
    await site.trigger('/home', headers);
    expect((await site.post('/items/search', headers, { q: 1 })).outcome).toBe('hit');
    await site.trigger('/home', headers);
    const forged = { ...headers, 'x-csrf-token': 'forged' };
    expect((await site.post('/items/search', forged, { q: 1 })).status).toBe(403);
  });

  test('a QUERY needs no readOnly()', async () => {
    expect(METHODS).toContain('QUERY');
    const site = await start({ method: 'QUERY', body: { q: 1 } }, (app, prefetch, noting) =>
      app.query('/items/search', prefetch.target(), noting('query')),
    );
    await site.trigger('/home', as('ann'));
    expect((await site.send('QUERY', '/items/search', as('ann'), { q: 2 })).outcome).toBe('miss');
    const found = await site.send('QUERY', '/items/search', as('ann'), { q: 1 });
    expect([found.outcome, found.json.body]).toEqual(['hit', { q: 1 }]);
  });
});
