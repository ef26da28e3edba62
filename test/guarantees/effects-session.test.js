import { randomUUID } from 'node:crypto';
import { RedisStore } from 'connect-redis';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import { createClient } from 'redis';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { session } from '../support/middleware.js';
import { ALL_SETUPS, gate, rule, startSite } from '../support/site.js';

const client = createClient({ url: inject('redisUrl') });
beforeAll(() => client.connect());
afterAll(() => client.close());

const ok = (req, res) => res.json({ user: req.user?.id });
const rules = [
  rule('/a', '/me'),
  { rules: [{ ...rule({ method: 'POST', route: '/login' }, '/me').rules[0], name: 'login' }] },
];

const sessionLogin = {
  restore(req, res, next) {
    if (req.session.user) req.user = { id: req.session.user };
    req.logout = (done) => req.session.regenerate(done);
    next();
  },
  logIn: (req, res, next) => ((req.session.user = req.body.username), next()),
};

/** Passport, where the platform is Express. */
function createLogin({ express }) {
  if (!express) return sessionLogin;
  const passport = new Passport();
  passport.use(new Strategy((id, password, done) => done(null, { id })));
  passport.serializeUser((user, done) => done(null, user.id));
  passport.deserializeUser((id, done) => done(null, { id }));
  return { restore: passport.session(), logIn: [express.json(), passport.authenticate('local')] };
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  async function start(options, { before = [], handler = ok, saveMs = 0 } = {}) {
    const prefix = `session-${randomUUID()}:`;
    const store = new RedisStore({ client, prefix });
    const writes = [];
    for (const name of ['set', 'touch', 'destroy']) {
      const real = store[name].bind(store);
      store[name] = (...args) => (writes.push(name), setTimeout(real, saveMs, ...args));
    }
    const site = await startSite(setup, { rules }, (app, p) => {
      const login = createLogin(setup);
      app.use(session({ store, cookie: { maxAge: 60_000 }, ...options }), login.restore);
      app.post('/login', p.trigger(), login.logIn, ok);
      app.post('/logout', (req, res) => req.session.destroy(() => res.end()));
      app.get('/a', p.trigger(), ok);
      app.get('/switch', (req, res) => res.json((req.session.team = 'blue')));
      app.get('/me', before, p.target(), handler);
    });
    async function logIn(username = 'ann') {
      const { cookie } = await site.post('/login', {}, { username, password: 'secret' });
      return { cookie };
    }
    return { ...site, writes, logIn, sessions: () => client.keys(`${prefix}*`) };
  }

  // @fastify/session renews a session by saving it, and only a rolling one.
  const [renewed, kept] = setup.express ? ['touch', ['touch']] : ['set', []];

  test('after a login that is slow to save, the prefetch is logged in', async () => {
    const site = await start({ resave: true }, { saveMs: 200 });
    const ann = await site.logIn();
    await site.idle();
    expect(await site.get('/me', ann)).toMatchObject({ outcome: 'hit', json: { user: 'ann' } });
  });

  test('an entry is not served to another session, or once its own has changed', async () => {
    const site = await start();
    const ann = await site.logIn();
    await site.idle();
    await site.get('/switch', ann);
    for (const headers of [ann, {}]) expect((await site.get('/me', headers)).outcome).toBe('miss');
    expect(site.seen('stored')).toHaveLength(1);
  });

  test.each([{}, { resave: true }, { rolling: true }, { saveUninitialized: true }])(
    'with %o, a logout during a prefetch stays a logout',
    async (options) => {
      const slow = gate();
      const handler = (req, res) => slow.pass().then(() => ok(req, res));
      const site = await start(options, { handler });
      const ann = await site.logIn();
      await slow.reached;
      await site.post('/logout', ann);
      site.writes.length = 0;
      slow.open();
      await site.idle();
      expect([site.writes, await site.sessions()]).toEqual([[], []]);
      expect((await site.get('/me', ann)).json).toEqual({});
    },
  );

  test('a hit renews a rolling session, and its prefetch does not', async () => {
    const site = await start({ rolling: true, saveUninitialized: true });
    const { cookie } = await site.trigger('/a');
    expect(site.writes).toEqual(['set']);
    expect(await site.get('/me', { cookie })).toMatchObject({ outcome: 'hit', cookie });
    expect(site.writes).toEqual(['set', renewed]);
  });

  describe.each(['before', 'handler'])('a prefetch whose session (in %s)', (place) => {
    test.each([
      ['is changed', (req, done) => ((req.session.csrf = randomUUID()), done())],
      ['is changed and saved', (req, done) => Object.assign(req.session, { a: 1 }).save(done)],
      ['is regenerated', (req, done) => req.session.regenerate(done)],
      ['is destroyed', (req, done) => req.session.destroy(done)],
      ['is logged out', (req, done) => req.logout(done)],
    ])('%s stores nothing and leaves the session as it was', async (_, act) => {
      const acting = (req, res, next) => act(req, place === 'before' ? next : () => ok(req, res));
      const site = await start({}, { [place]: acting });
      const ann = await site.logIn();
      await site.idle();
      expect(site.reasons('uncacheable')).toEqual(['session-changed']);
      site.writes.length = 0;
      expect((await site.trigger('/a', ann)).json).toEqual({ user: 'ann' });
      expect(site.writes).toEqual(kept);
    });
  });
});
