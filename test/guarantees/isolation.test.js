import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { cookies } from '../support/middleware.js';
import { ALL_SETUPS, bearer, rule, SECRET, startSite } from '../support/site.js';

const ok = (req, res) => res.json({});
const echo = (req, res) => res.json({ user: req.user?.id, headers: req.headers });
const cookie = (text) => ({ cookie: text });
const pair = (name) => [name, { [name]: 'one' }, { [name]: 'two' }];

describe.each(ALL_SETUPS)('$name', (setup) => {
  const start = ({
    options,
    target,
    to = '/me',
    before = bearer,
    first = ok,
    handler = echo,
  } = {}) =>
    startSite(setup, { rules: rule('/a', to), ...options }, (app, p) => {
      app.use(before);
      app.get('/a', p.trigger(), first);
      app.get('/me', p.target(target), handler);
    });
  /** The outcome of /me for each set of headers, in turn. */
  async function outcomes(site, ...requests) {
    const seen = [];
    for (const headers of requests) seen.push((await site.get('/me', headers)).outcome);
    return seen.join(' ');
  }

  test('an entry goes to its owner alone, whatever tells them apart', async () => {
    const site = await start({ options: { vary: ['x-plan'] }, target: { vary: 'x-units' } });
    for (const [name, own, other] of [
      ['token', as('ann'), as('bob')],
      ['cookie', cookie('any=1'), cookie('any=2')],
      ['second cookie', cookie('a=1; b=1'), cookie('a=1')],
      ['repeated cookie', cookie('a=1; a=2'), cookie('a=2; a=1')],
      ...['x-api-key', 'x-auth-token', 'x-session-id', 'x-tenant-id', 'x-forwarded-user'].map(pair),
      ...['host', 'x-forwarded-host', 'accept-language', 'x-plan', 'x-units'].map(pair),
    ]) {
      await site.trigger('/a', own);
      expect(await outcomes(site, other, {}, own), name).toBe('miss miss hit');
    }
  });

  test('sessionCookies names the only cookies that count, until the app reads the others', async () => {
    const site = await start({ options: { sessionCookies: ['sid'] }, handler: ok });
    await site.trigger('/a', cookie('sid=1; seen=1'));
    expect(await outcomes(site, cookie('sid=2; seen=1'), cookie('sid=1; seen=2'))).toBe('miss hit');
  });

  test('identify narrows the key and never widens it', async () => {
    let acting = 'ann';
    const site = await start({ options: { identify: () => acting } });
    await site.trigger('/a', as('one'));
    expect(await outcomes(site, as('two'))).toBe('miss');
    acting = 'bob';
    expect(await outcomes(site, as('one'))).toBe('miss');
    acting = 'ann';
    expect(await outcomes(site, as('one'))).toBe('hit');
  });

  test.each([
    ['req.user.id', (id) => ({ user: { id } })],
    ['req.auth.sub', (sub) => ({ auth: { sub } })],
    ['a req.user without an id', (name) => ({ user: { name } })],
    ['session content', (name) => ({ session: { name } })],
  ])('someone known only by %s is not served a guest’s entry', async (_, fields) => {
    const before = (req, res, next) => {
      if (req.headers['x-who']) Object.assign(req, fields(req.headers['x-who']));
      next();
    };
    const site = await start({ before });
    await site.trigger('/a');
    expect(await outcomes(site, { 'x-who': 'ann' }, {})).toBe('miss hit');
  });

  test.each(['authorization', 'cookie', 'accept-language'])(
    '%s counts even if middleware takes it off the request',
    async (name) => {
      const before = (req, res, next) => {
        res.locals.who = req.headers[name];
        delete req.headers[name];
        next();
      };
      const site = await start({ before, handler: (req, res) => res.json({ ...res.locals }) });
      await site.trigger('/a');
      await site.trigger('/a', { [name]: 'u=ann' });
      expect(await outcomes(site, { [name]: 'u=bob' })).toBe('miss');
      const own = await site.get('/me', { [name]: 'u=ann' });
      expect(own).toMatchObject({ outcome: 'hit', json: { who: 'u=ann' } });
    },
  );

  test('a response’s Vary is obeyed, and another variant does not use the entry up', async () => {
    const handler = (req, res) =>
      /json/.test(req.headers.accept) ? res.vary('Accept').json(1) : res.vary('Accept').send('<p>');
    const site = await start({ handler });
    const json = { accept: 'application/json' };
    await site.trigger('/a', json);
    const page = await site.get('/me', { accept: 'text/html' });
    expect(page).toMatchObject({ outcome: 'miss', text: '<p>' });
    expect(await site.get('/me', json)).toMatchObject({ outcome: 'hit', text: '1' });
  });

  test('query keys match in any order; values, and their order, must be the same', async () => {
    const site = await start({ to: { route: '/me', query: { a: [1, 2], b: 'x y' } } });
    await site.trigger('/a');
    for (const query of ['a=2&a=1&b=x+y', 'a=1&a=2', 'a=1&a=2&b=X+y', 'a=1%26a=2&b=x+y']) {
      expect((await site.get(`/me?${query}`)).outcome, query).toBe('miss');
    }
    expect((await site.get('/me?b=x+y&a=1&a=2')).outcome).toBe('hit');
  });

  test('a header or cookie that a rule sets must be sent by the client too', async () => {
    const to = { route: '/me', headers: { 'X-View': 'all', ...as('ann') }, cookies: { c: '1' } };
    const site = await start({ to });
    await site.trigger('/a', as('bob'));
    const own = as('ann', { 'x-view': 'all', cookie: 'c=1' });
    const others = [
      { ...own, 'x-view': 'own' },
      { ...own, cookie: '' },
      { ...own, ...as('bob') },
    ];
    expect(await outcomes(site, ...others, own)).toBe('miss miss miss hit');
  });

  test('cookies that the trigger sets or clears are applied as a browser would', async () => {
    const first = (req, res) => {
      res.cookie('sid', 'new', { signed: true }).clearCookie('old');
      res.cookie('deep', '1', { path: '/admin' }).cookie('far', '1', { domain: 'other.test' });
      res.json({});
    };
    const signed = (req) => req.signedCookies ?? { sid: req.unsignCookie(req.cookies.sid).value };
    const handler = (req, res) => res.json({ ...req.cookies, ...signed(req) });
    const site = await start({ before: cookies(), first, handler });
    const before = cookie('sid=stale; old=1; kept=1');
    const [sid] = (await site.trigger('/a', before)).cookie.split('; ');
    expect(await outcomes(site, before)).toBe('miss');
    const { outcome, json } = await site.get('/me', cookie(`kept=1; ${sid}`));
    expect([outcome, json]).toEqual(['hit', { sid: 'new', kept: '1' }]);
  });

  test('auth runs on every hit, so a revoked JWT gets its 401', async () => {
    let revoked = false;
    const before = (req, res, next) => {
      req.auth = jwt.verify(req.headers.authorization.slice('Bearer '.length), SECRET);
      return revoked ? res.sendStatus(401) : next();
    };
    const site = await start({ before });
    const headers = as(jwt.sign({ sub: 'ann' }, SECRET));
    await site.trigger('/a', headers);
    revoked = true;
    expect((await site.get('/me', headers)).status).toBe(401);
    revoked = false;
    expect(await outcomes(site, headers)).toBe('hit');
  });

  test('shared: true is filled without credentials, and served to anyone', async () => {
    const site = await start({ target: { shared: true } });
    await site.trigger('/a', as('ann', { cookie: 'sid=ann', 'x-api-key': 'ann' }));
    const { outcome, text } = await site.get('/me', as('bob'));
    expect(outcome).toBe('hit');
    expect(text).not.toContain('ann');
  });

  test('shared: true is not filled by a prefetch that middleware signs in', async () => {
    const before = (req, res, next) => ((req.user = { id: req.ip }), next());
    const site = await start({ before, target: { shared: true } });
    await site.trigger('/a');
    expect(site.reasons('uncacheable')).toEqual(['credentials']);
  });

  test('a shared function shares within its group; without a group an entry is private', async () => {
    const teams = { ann: 'red', amy: 'red', bob: 'blue' };
    const site = await start({ target: { shared: (req) => teams[req.user?.id] } });
    await site.trigger('/a', as('ann'));
    await site.trigger('/a', as('cat'));
    const requests = [as('bob'), as('dan'), {}, as('amy'), as('cat')];
    expect(await outcomes(site, ...requests)).toBe('miss miss miss hit hit');
  });

  test.each([
    ['identify', { options: { identify: async () => 'ann' } }],
    ['shared', { target: { shared: (req) => req.user } }],
  ])('a result of %s that reads the same for everyone stores nothing', async (_, given) => {
    const site = await start(given);
    await site.trigger('/a', as('ann'));
    expect(site.seen('stored')).toEqual([]);
    expect(await outcomes(site, as('bob'))).toBe('bypass');
  });
});
