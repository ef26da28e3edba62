// Delivery beside the engine's other features, and beside passport.
import { Passport, Strategy } from 'passport';
import pg from 'pg';
import { expect, test } from 'vitest';
import { EDIT, ORDER, shopSchema, yogaFor } from '../graphql/support.js';
import { as } from '../support/http.js';
import { session } from '../support/middleware.js';
import { createDatabase, openPool } from '../track/support.js';
import { delivered, startDelivering } from './support.js';

const bodiesOf = async (...args) => (await delivered(...args)).map(({ body }) => JSON.parse(body));

test('with track and reuse, a delivery shows a write that no request made', async () => {
  const pool = openPool(await createDatabase("CREATE TABLE notes AS SELECT 'old' AS body"));
  const site = await startDelivering(
    {},
    {
      track: { drivers: [pg], reuse: true },
      more: (app, prefetch) =>
        app.get('/note', prefetch.cache({ lifetime: '10m' }), async (req, res) =>
          res.json((await pool.query('SELECT body FROM notes')).rows[0].body),
        ),
    },
  );
  const note = () => bodiesOf(site, as('ann'), { urls: ['/note'] });
  expect(await note()).toEqual(['old']);
  await pool.query("UPDATE notes SET body = 'new'");
  expect(await note()).toEqual(['new']);
});

test('a GraphQL query by GET is delivered, and a mutation is not run', async () => {
  const schema = shopSchema();
  const site = await startDelivering(
    {},
    {
      more: (app, prefetch) =>
        app.all('/graphql', prefetch.graphql(), prefetch.target(), yogaFor(schema)),
    },
  );
  const urlOf = (query, variables) =>
    `/graphql?${new URLSearchParams({ query, variables: JSON.stringify(variables) })}`;
  const urls = [urlOf(ORDER, { id: '7' }), urlOf(EDIT, { note: 'changed' })];
  expect(await bodiesOf(site, as('ann'), { urls })).toEqual([
    { data: { order: { id: '7', note: 'new' } } },
  ]);
  await delivered(site, as('ann'), { used: urls });
  await site.idle();
  expect([schema.runs, site.seen('hit').length]).toEqual([['order 7'], 1]);
});

test('a passport session gets its own user’s responses, and none after its logout', async () => {
  const byName = Object.assign(new Strategy(), {
    authenticate(req) {
      this.success({ id: req.query.name });
    },
  });
  const passport = new Passport().use('name', byName);
  passport.serializeUser(({ id }, done) => done(null, id));
  passport.deserializeUser((id, done) => done(null, { id }));
  const members = (req, res, next) => (req.isAuthenticated() ? next() : res.sendStatus(401));
  const site = await startDelivering(
    {},
    {
      top: [session(), passport.session()],
      more(app, prefetch) {
        app.post('/login', passport.authenticate('name'), (req, res) => res.json({}));
        app.post('/logout', (req, res) => req.logout(() => res.json({})));
        app.get('/me', members, prefetch.target(), (req, res) => res.json(req.user.id));
      },
    },
  );
  const login = async (name) => (await site.post(`/login?name=${name}`, {}, {})).cookie;
  const me = (cookie) => bodiesOf(site, { cookie }, { urls: ['/me'] });
  const [ann, bob] = [await login('ann'), await login('bob')];
  expect([await me(ann), await me(bob)]).toEqual([['ann'], ['bob']]);
  await site.post('/logout', { cookie: ann }, {});
  expect(await me(ann)).toEqual([]);
});
