import cookieSession from 'cookie-session';
import { MemoryStore } from 'express-session';
import { describe, expect, test } from 'vitest';
import { session } from '../support/middleware.js';
import { ALL_SETUPS, gate, SECRET } from '../support/site.js';
import { delivered, order, startDelivering } from './support.js';

function account(app) {
  app.post('/login', (req, res) => res.json((req.session.user = 'ann')));
  app.post('/logout', (req, res) => req.session.destroy(() => res.json({})));
  app.get('/me', (req, res) => res.json([req.session.user, req.session.token]));
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a stream that outlasts a logout does not bring the session back', async () => {
    const top = [session({ resave: true, rolling: true })];
    const site = await startDelivering(setup, { top, more: account });
    const { cookie } = await site.post('/login', {}, {});
    const held = site.holds.set('/b', gate()).get('/b');
    const stream = await order(site, { cookie }, { urls: ['/b'] });
    await held.reached;
    await site.post('/logout', { cookie }, {});
    held.open();
    await stream.ended;
    expect((await site.get('/me', { cookie })).json).toEqual([null, null]);
  });

  test('what middleware puts into the session during an order is saved', async () => {
    const renew = (req, res, next) => {
      if (req.url === '/hints') req.session.token = 'renewed';
      next();
    };
    const site = await startDelivering(setup, { top: [session(), renew], more: account });
    const { cookie } = await site.post('/login', {}, {});
    await delivered(site, { cookie }, { urls: ['/b'] });
    expect((await site.get('/me', { cookie })).json).toEqual(['ann', 'renewed']);
  });
});

test('an order keeps a session alive, as the requests that it stands for would', async () => {
  const store = new MemoryStore();
  const touched = [];
  store.touch = (id, content, done) => (touched.push(content.user), done());
  const top = [session({ store, cookie: { maxAge: 60_000 } })];
  const site = await startDelivering({}, { top, more: account });
  const { cookie } = await site.post('/login', {}, {});
  expect(await delivered(site, { cookie }, { urls: ['/b'] })).toHaveLength(1);
  expect(touched).toEqual(['ann']);
});

test('a cookie session that changes during a use is not taken for a rotating token', async () => {
  let minute = 1;
  const extend = (req, res, next) => ((req.session.minute = minute), next());
  const top = [cookieSession({ secret: SECRET }), extend];
  const site = await startDelivering({}, { top, more: account });
  const login = async () => {
    const { headers } = await site.post('/login', {}, {});
    return { cookie: headers['set-cookie'].map((line) => line.split(';')[0]).join('; ') };
  };
  const ann = await login();
  expect(await delivered(site, ann, { urls: ['/b'] })).toHaveLength(1);
  minute = 2;
  await delivered(site, ann, { used: ['/b'] });
  await site.idle();
  expect((await site.prefetch.stats()).problems).toEqual([]);
  expect(await delivered(site, await login(), { urls: ['/c'] })).toHaveLength(1);
});
