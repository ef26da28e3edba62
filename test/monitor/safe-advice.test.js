// Advice that would make an answer wrong is not given.
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, rule, startSite } from '../support/site.js';

const UNSAFE = /ignoreQuery|ignoreCookies|ignoreHeaders/;
const ann = as('ann');

/** Each login gives ann a new cookie, and each page of the list leads to page 2. */
async function startShop(name, options) {
  const rules = [
    rule({ method: 'POST', route: '/login' }, '/me'),
    { rules: [{ trigger: { route: '/list' }, targets: [{ route: '/list', query: { page: 2 } }] }] },
  ];
  return startSite({ backend: 'embedded' }, { rules, debug: true, ...options }, (app, p) => {
    app.use((req, res, next) => {
      if (req.headers.cookie?.includes(`${name}=`)) req.user = { id: 'ann' };
      next();
    });
    app.post('/login', p.trigger(), (req, res) => res.cookie(name, randomUUID()).json({}));
    app.get('/list', p.trigger(), p.target(), (req, res) => res.json(req.query));
    app.get('/me', p.target(), (req, res) => res.json({}));
  });
}

test.each([
  ['sid', '', {}],
  ['sid', '; basket=1', {}],
  ['shopper', '', {}],
  ['shopper', '; theme=dark', {}],
  ['shopper', '; basket=1', { sessionCookies: ['shopper', 'basket'] }],
])('a new login in the cookie %s%s is not blamed for a miss', async (name, others, options) => {
  const site = await startShop(name, options);
  let cookie = '';
  for (let load = 0; load < 12; load++) {
    cookie = (await site.post('/login', { cookie })).cookie + others;
    await site.trigger('/list?page=1', { cookie });
    await site.trigger('/list', { cookie });
  }
  const causes = site.seen('miss').map(({ detail }) => detail);
  expect(causes.filter((cause) => !cause.startsWith('nothing predicts this request'))).toEqual([]);
  expect(causes).toHaveLength(24);
  expect((await site.prefetch.stats()).problems).toEqual([]);
  expect(JSON.stringify(site.logs)).not.toMatch(UNSAFE);
});

test.each([
  ['/next?page=2', {}, 'query key "page"'],
  ['/next', { cookie: 'currency=eur' }, 'cookie "currency"'],
  ['/next', { cookie: 'theme=dark' }, 'cookie "theme"'],
  ['/next', { accept: 'text/csv' }, 'header "accept"'],
])('%s with %j chooses the response, so is not to be ignored', async (url, headers, named) => {
  const options = { rules: rule('/start', '/next'), debug: true };
  const site = await startSite({ backend: 'embedded' }, options, (app, p) => {
    app.use(bearer);
    app.get('/start', p.trigger(), (req, res) => res.json({}));
    app.get('/next', p.target(), (req, res) => res.json([req.query, req.get('accept')]));
  });
  for (let time = 0; time < 10; time++) {
    await site.trigger('/start', { ...ann, accept: 'text/html' });
    await site.get(url, { ...ann, accept: 'text/html', ...headers });
  }
  expect(site.seen('miss').at(-1).detail).toContain(named);
  expect(JSON.stringify([site.logs, await site.prefetch.stats()])).not.toMatch(UNSAFE);
});
