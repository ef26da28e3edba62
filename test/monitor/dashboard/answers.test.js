import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { describeStats } from '../../../src/cli/stats-summary.js';
import { renderPage } from '../../../src/monitor/dashboard/page.js';
import { as } from '../../support/http.js';
import { bearer, rule, startSite } from '../../support/site.js';
import { counts, ruleStats, statsOf } from './figures.js';

const textOf = (html) => html.replace(/<[^>]*>/g, ' ').replace(/\s+/g, ' ');
const sectionOf = (html, id) =>
  textOf(new RegExp(`<section id="${id}".*?</section>`, 's').exec(html)[0]);
const inBoth = (stats) => [renderPage(stats, {}), describeStats(stats).join('\n')].map(textOf);

/** Each handler takes long enough for its time to count. */
async function start(options) {
  const site = await startSite({}, options, (app, prefetch) => {
    const answer = (req, res) => void sleep(10).then(() => res.json({}));
    app.use('/ops', prefetch.dashboard({ authorize: () => true }));
    app.use(bearer, prefetch.trigger());
    app.get('/home', answer).post('/home', answer);
    for (const path of ['/a', '/b']) app.get(path, prefetch.target(), answer);
    app.get('/cached', prefetch.cache({ lifetime: '1m' }), answer);
  });
  const section = async (id, query = '') => sectionOf((await site.get(`/ops${query}`)).text, id);
  return { ...site, section, stats: () => site.prefetch.stats() };
}

describe('the verdict', () => {
  test.each([
    [{ savedMs: 100, wastedMs: 0, waitingMs: 400 }, 'It is too early to tell.'],
    [{ savedMs: 100, wastedMs: 200, waitingMs: 400 }, 'It is too early to tell.'],
    [{ savedMs: 500, wastedMs: 100, waitingMs: 400 }, 'It is too early to tell.'],
    [{ savedMs: 501, wastedMs: 100, waitingMs: 400 }, 'Prefetching has paid off.'],
    [{ savedMs: 100, wastedMs: 500, waitingMs: 400 }, 'Prefetching has not paid off so far.'],
    // An app of the last release.
    [{ savedMs: 900, wastedMs: 0, waitingMs: undefined }, 'It is too early to tell.'],
  ])('on %o is "%s"', (times, verdict) => {
    const one = ruleStats('a', '/a', times);
    for (const text of inBoth(statsOf({ totals: counts(one), rules: [one] })))
      expect(text).toContain(verdict);
  });

  test.each([
    ['live', 'Prefetching has paid off.', 'Time saved'],
    ['shadow', 'Prefetching would have paid off.', 'Would save'],
  ])('waits for the prefetches to be used, in %s mode', async (mode, verdict, column) => {
    const site = await start({ mode, rules: rule('/home', '/a') });
    const users = ['ann', 'bob', 'cy'];
    for (const user of users) await site.trigger('/home', as(user));
    // What cache() saves is no merit of the prefetches.
    for (let n = 0; n < 20; n++) await site.get('/cached', as('dee'));
    const before = await site.stats();
    expect(before.totals).toMatchObject({ waiting: 3, wastedMs: 0 });
    for (const text of inBoth(before)) expect(text).toContain('It is too early to tell.');

    for (const user of users) await site.get('/a', as(user));
    await expect.poll(() => site.section('payoff')).toContain(verdict);
    const after = await site.stats();
    expect(after.totals.waitingMs).toBe(0);
    expect(describeStats(after)).toContain(verdict);
    expect(renderPage(after, {})).toMatch(
      new RegExp(`id="rule-table".*?data-label="${column}">[1-9]`, 's'),
    );
  });
});

test('without track, the cost is in handler runs', async () => {
  const site = await start({ rules: rule('/home', '/a', '/b') });
  await site.trigger('/home', as('ann'));
  await site.get('/a', as('ann'));
  await site.get('/a', as('bob'));
  for (const text of inBoth(await site.stats())) {
    expect(text).toMatch(/wait less\? Yes, by .* 1 of 2 requests to targets \(50%\)/);
    expect(text).toMatch(/database\? 1 more handler run\.? Prefetches made 2, and hits saved 1\./);
  }
});

test('finds one route’s misses, in words, and says how to learn more', async () => {
  const site = await start();
  for (const path of ['/a', '/a', '/b']) await site.get(path, as('ann'));
  expect((await site.get('/ops')).text).toContain('href="?find=%2Fa#misses"');
  const text = await site.section('misses', '?find=%2Fa');
  expect(text).toMatch(/debug: true.*\/a 2 misses .*nothing was stored.*Recent misses/);
  expect(text).not.toContain('/b');
  expect(describeStats(await site.stats()).join('\n')).toMatch(/nothing was stored.*debug: true/s);

  const debugged = await start({ debug: true });
  await debugged.get('/cached', as('ann'));
  for (const text of inBoth(await debugged.stats())) expect(text).not.toContain('debug: true');
});

test('a rule that has not fired says what would fire it', async () => {
  const site = await start({ rules: rule({ route: '/home', method: 'POST' }, '/a', '/b') });
  expect(await site.section('rules', '?find=/b')).toContain(
    'test has not fired POST /home → /a, /b',
  );
});

test('learned rules have their own triggers, and a route’s GET and POST stay apart', async () => {
  const site = await start({ learn: true });
  for (let n = 0; n < 30; n++) {
    const user = as(`user${n}`);
    await (n % 2 ? site.get('/home', user) : site.post('/home', user));
    await site.idle();
    await site.trigger(n % 2 ? '/a' : '/b', user);
  }
  const { rules } = await site.stats();
  expect(rules.map((one) => one.rule)).not.toContain('(learned)');
  const ofHome = rules.filter(({ trigger }) => trigger === '/home');
  expect(ofHome.map((one) => [one.rule, one.method, one.triggers > 0]).sort()).toEqual([
    ['(learned) GET /home', undefined, true],
    ['(learned) POST /home', 'POST', true],
  ]);
  expect(await site.section('graph')).toMatch(/ \/home .*\/a .* POST \/home .*\/b /);
});

test('shows what was delivered, once something is', () => {
  for (const text of inBoth(statsOf())) expect(text).not.toContain('Delivered');
  for (const text of inBoth(statsOf({ delivery: { sent: 8, used: 6, bytes: 12_400 } })))
    expect(text).toMatch(/Delivered to pages Sent ahead 8 .*Used by pages 6 .*75%.*Size 12.4 kB/);
});
