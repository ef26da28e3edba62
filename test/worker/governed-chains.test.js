import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, startSite } from '../support/site.js';

const SAMPLE = 20;

async function start(backend, { ttl, tailRule }) {
  const rules = [
    { name: 'first', trigger: { route: '/start' }, targets: [{ route: '/head', follow: 1 }] },
    { name: 'next', trigger: { route: '/head' }, targets: [{ route: '/tail' }], ...tailRule },
  ];
  const runs = { '/start': 0, '/head': 0, '/tail': 0 };
  const options = { rules: { rules }, ttl, governor: { sample: SAMPLE } };
  const site = await startSite({ backend }, options, (app, prefetch) => {
    for (const route of Object.keys(runs)) {
      app.get(route, bearer, prefetch.trigger(), prefetch.target(), (req, res) => {
        runs[route] += 1;
        res.json({});
      });
    }
  });
  let users = 0;
  /** New users ask for each path in turn. Resolves with how many hit the last. */
  async function visit(count, ...paths) {
    const all = Array.from({ length: count }, () => as(`user${users++}`));
    let responses;
    for (const path of paths) {
      responses = await Promise.all(all.map((user) => site.get(path, user)));
      await site.idle();
    }
    return responses.filter(({ outcome }) => outcome === 'hit').length;
  }
  const throttled = () => expect.poll(() => site.seen('throttled')).not.toHaveLength(0);
  return { ...site, runs, visit, throttled };
}

describe.each(BACKENDS)('%s', (backend) => {
  test('a rule that is useless within chains goes on for a client’s own request', async () => {
    const site = await start(backend, { ttl: '1m' });
    expect(await site.visit(SAMPLE, '/head', '/tail')).toBe(SAMPLE);
    expect(await site.visit(SAMPLE, '/start', '/head')).toBe(SAMPLE);
    await site.throttled();
    expect(site.seen('throttled')).toMatchObject([{ rule: 'next', chained: true, share: 0 }]);
    expect(await site.visit(SAMPLE, '/head', '/tail')).toBe(SAMPLE);

    const stats = () => site.prefetch.stats();
    const targets = async () => (await stats()).rules.find(({ rule }) => rule === 'next').targets;
    await expect.poll(targets).toMatchObject([
      { used: 2 * SAMPLE, throttled: false },
      { used: 0, chained: true, throttled: true },
    ]);
    expect((await stats()).problems).toMatchObject([
      { message: expect.stringContaining('/tail of "next" is throttled within chains') },
    ]);

    const before = site.runs['/tail'];
    await site.visit(50, '/start');
    expect(site.runs['/tail'] - before).toBeLessThanOrEqual(3);
  });

  test('a throttled head stops its chain, and only its probes lead on', async () => {
    const site = await start(backend, { ttl: '1ms', tailRule: { governor: false } });
    await site.visit(SAMPLE, '/start');
    await site.throttled();
    await site.visit(50, '/start');
    expect(site.seen('throttled')).toMatchObject([{ rule: 'first', route: '/head' }]);
    expect(site.runs['/head']).toBeLessThanOrEqual(SAMPLE + 3);
    expect(site.runs['/tail']).toBe(site.runs['/head']);
  });
});
