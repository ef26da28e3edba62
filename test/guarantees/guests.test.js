import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';

async function start(backend, options, held) {
  let runs = 0;
  const site = await startSite({ backend }, { rules: rule('/start', '/next') }, (app, p) => {
    app.use(bearer);
    app.get('/start', p.trigger(), (req, res) => res.json({}));
    app.post('/write', (req, res) => res.json({}));
    app.get('/next', p.target(options), async (req, res) => {
      const run = ++runs;
      await held?.pass();
      res.json({ run, size: req.get('x-size') });
    });
  });
  /** Which run of the handler answers. */
  const next = async (headers) => JSON.parse((await site.get('/next', headers)).text).run;
  const advice = async () =>
    (await site.prefetch.stats()).problems.filter(({ code }) => code === 'guest-misses');
  return { ...site, next, advice };
}

describe.each(BACKENDS)('guests on %s', (backend) => {
  test('share a stored prefetch, which is used once, until a write', async () => {
    const site = await start(backend);
    for (let guest = 0; guest < 3; guest++) await site.trigger('/start');
    expect(await site.next({ 'x-size': 'large' })).toBe(2);
    expect([await site.next(), await site.next(), await site.next()]).toEqual([1, 1, 1]);
    expect(site.seen('hit').map(({ first }) => first)).toEqual([true, false, false]);
    expect(site.seen('stored')).toHaveLength(1);
    await site.post('/write');
    expect(await site.next()).toBe(3);
  });

  test('share a running prefetch of a shared target', async () => {
    const held = gate();
    const site = await start(backend, { shared: true }, held);
    await Promise.all(['a=1', 'a=2', 'a=3'].map((cookie) => site.get('/start', { cookie })));
    await expect.poll(() => site.seen('skipped'), { timeout: 5000 }).toHaveLength(2);
    held.open();
    await site.idle();
    expect(await Promise.all([site.next(), site.next(), site.next()])).toEqual([1, 1, 1]);
    expect(site.seen('hit').filter(({ first }) => first)).toHaveLength(1);
  });
});

test('one trigger gives one hit, and so do a user’s two', async () => {
  const site = await start('embedded');
  await site.trigger('/start');
  expect([await site.next(), await site.next()]).toEqual([1, 2]);
  await site.trigger('/start', as('ann'));
  await site.trigger('/start', as('ann'));
  expect([await site.next(as('ann')), await site.next(as('ann'))]).toEqual([3, 4]);
});

describe('the advice to share', () => {
  const write = (site) => site.post('/write');
  test.each([
    ['is given where writes drop guests’ entries', write, 1],
    ['is not given where the app clears them', (site) => site.prefetch.clear(), 0],
  ])('%s', async (_, drop, problems) => {
    const site = await start('embedded');
    for (let guest = 0; guest < 8; guest++) {
      await site.trigger('/start');
      await drop(site);
      await site.next();
    }
    expect(await site.advice()).toHaveLength(problems);
  });

  test('is given for guests with a cookie each, but not for users or once guests hit', async () => {
    const site = await start('embedded');
    for (let user = 0; user < 8; user++) await site.next(as(`user${user}`));
    expect(await site.advice()).toEqual([]);
    for (let guest = 0; guest < 8; guest++) await site.next({ cookie: `visitor=${guest}` });
    expect(await site.advice()).toMatchObject([
      { route: '/next', cure: expect.stringMatching(/^Only if .* same for everybody/) },
    ]);
    await site.trigger('/start', { cookie: 'visitor=8' });
    await site.next({ cookie: 'visitor=8' });
    await site.next({ cookie: 'visitor=9' });
    expect(await site.advice()).toEqual([]);

    for (let guest = 10; guest < 30; guest++) await site.next({ cookie: `visitor=${guest}` });
    expect(await site.advice()).toHaveLength(1);
    expect(site.logs.filter(({ fields }) => fields.code === 'guest-misses')).toHaveLength(1);
  });
});
