import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';

const ann = as('ann');

async function start(setup, { handler, before, ...options } = {}) {
  const rules = rule('/start', { route: '/next', query: { page: 2 } }, '/items/1');
  const site = await startSite(setup, { rules, debug: true, ...options }, (app, prefetch) => {
    const answer = async (req, res) => {
      await handler?.(req, res);
      res.json({});
    };
    app.use(bearer);
    before?.(app, prefetch);
    app.all('/start', prefetch.trigger(), (req, res) => res.json({ token: 'ann' }));
    app.get(['/next', '/items/:id', '/lonely'], prefetch.target(), answer);
    app.get('/cached', prefetch.cache(), answer);
  });
  /** The cause, which the header, the event and the log must all give. */
  async function why(path = '/next?page=2', headers = ann) {
    const status = (await site.get(path, headers)).headers['cache-status'];
    const { reason, detail } = site.seen('miss').at(-1);
    expect(status).toMatch(new RegExp(`^forefetch; fwd=miss; detail="${reason}: [ !#-~]+"$`));
    expect(site.logs.at(-1).message).toContain(`missed (${reason}): ${detail}`);
    return `${reason}: ${detail}`;
  }
  return { ...site, why };
}

describe.each(BACKENDS)('%s', (backend) => {
  test('no rule leads here, it did not fire, or it chose another URL', async () => {
    const site = await start({ backend });
    expect(await site.why('/lonely')).toBe(
      'no-rule: nothing predicts this request: no rule leads here.',
    );
    await site.trigger('/start', as('bob'));
    expect(await site.why()).toMatch(/^not-triggered: .*GET \/start/);
    expect(await site.why('/cached')).toMatch(/^absent/);
  });

  test('still queued', async () => {
    const held = gate();
    const handler = (req) => req.path === '/items/1' && held.pass();
    const site = await start({ backend }, { handler, concurrency: 1 });
    await site.get('/start', ann);
    await held.reached;
    expect(await site.why()).toMatch(/^queued/);
  });

  test('expired', async () => {
    const site = await start({ backend }, { ttl: '20ms' });
    await site.trigger('/start', ann);
    await sleep(50);
    expect(await site.why()).toMatch(/^expired: .*"ttl"/);
  });

  test('already used, however often it is asked', async () => {
    const site = await start({ backend });
    await site.trigger('/start', ann);
    expect((await site.get('/next?page=2', ann)).headers['cache-status']).toBe('forefetch; hit');
    for (let time = 0; time < 2; time++) expect(await site.why()).toMatch(/^used/);
  });

  test('invalidated by a write, however often it is asked', async () => {
    const site = await start({ backend });
    await site.trigger('/start', ann);
    await site.post('/start', ann);
    for (let time = 0; time < 2; time++)
      expect(await site.why()).toMatch(/^invalidated: .*readOnly/);
  });

  test('not storable, and why', async () => {
    const before = (app, prefetch) =>
      app.use('/items', (req, res, next) =>
        prefetch.isPrefetch(req) ? res.sendStatus(401) : next(),
      );
    const site = await start({ backend }, { before, handler: (req, res) => res.cookie('a', 'b') });
    await site.trigger('/start', ann);
    expect(await site.why()).toMatch(/^not-storable: .*sets a cookie/);
    expect(await site.why('/items/1')).toMatch(/^not-storable: .*answers 401/);
    await site.get('/cached', ann);
    await expect.poll(() => site.why('/cached')).toMatch(/^not-storable: .*sets a cookie/);
  });

  test.each([
    ['/next?page=2', { cookie: 'ab-é=hidden1' }, /cookie "ab-é".*"sessionCookies"/],
    ['/next?page=2', { 'accept-language': 'hidden1' }, /header "accept-language".*"headers"/],
    ['/next?page=2&sort=hidden1', {}, /query key "sort".*"keepQuery"/],
    ['/items/1', { 'x-view': 'hidden1' }, /header "x-view".*"vary"/],
  ])('names what differs in %s with %j, and never its value', async (path, headers, cause) => {
    const site = await start({ backend }, { handler: (req, res) => res.vary('X-View') });
    await site.trigger('/start', ann);
    expect(await site.why(path, { ...ann, ...headers })).toMatch(cause);
    expect(JSON.stringify([site.logs, site.events, await site.prefetch.stats()])).not.toContain(
      'hidden1',
    );
  });

  test('after a token login, it names the strategy that the rule lacks', async () => {
    const site = await start(
      { backend },
      { rules: rule({ method: 'POST', route: '/start' }, '/next') },
    );
    await site.post('/start');
    await site.idle();
    expect(await site.why('/next')).toMatch(/^differs: .*header "authorization".*bearerToken/);
  });

  test('a target that its rule skipped, or filled with another value', async () => {
    const id = { strategy: 'fromQuery', key: 'id' };
    const site = await start(
      { backend },
      { rules: rule('/start', { route: '/items/:id', params: { id } }) },
    );
    await site.trigger('/start', ann);
    expect(await site.why('/items/1')).toMatch(/^skipped: .*params\.id/);
    await site.trigger('/start?id=2', as('bob'));
    expect(await site.why('/items/1', as('bob'))).toMatch(/^not-predicted/);
  });

  test('without debug, a miss says nothing more', async () => {
    const site = await start({ backend }, { debug: false });
    expect((await site.get('/lonely')).headers['cache-status']).toBe('forefetch; fwd=miss');
    expect(site.logs).toEqual([]);
  });
});

test('with no worker it is queued, and then dropped', async () => {
  const site = await start({ backend: 'redis', worker: false }, { deadline: '2s' });
  await site.get('/start', ann);
  expect(await site.why()).toMatch(/^queued/);
  await site.idle();
  expect(await site.why()).toMatch(/^dropped: .*Is a worker running/);
});
