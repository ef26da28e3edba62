import { register } from 'prom-client';
import { describe, expect, test } from 'vitest';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';
import { named, parse, sum } from './scrape.js';

const ANN = { authorization: 'Bearer ann-token' };
const rules = rule('/list', { route: '/items/:id', params: { id: [1, 2] }, query: { q: 'hush' } });

function build(app, prefetch) {
  app.get('/metrics', prefetch.metrics());
  app.use(bearer);
  app.get('/list', prefetch.trigger(), (req, res) => res.json({}));
  app.get('/items/:id', prefetch.target(), (req, res) => setTimeout(() => res.json({}), 20));
}

const scrape = ({ server }) => fetch(`http://127.0.0.1:${server.address().port}/metrics`);
const samplesOf = async (instance) => parse(await (await scrape(instance)).text());

/** What a Prometheus that scrapes each of them would hold. */
async function scrapeAll(...instances) {
  const samples = [];
  for (const server of new Set(instances.map((it) => it.server))) {
    samples.push(...(await samplesOf({ server })));
  }
  return samples;
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('the sum over all processes is what stats() says, however often they are scraped', async () => {
    const site = await startSite(setup, { rules }, build);
    const other = await site.another();
    await site.trigger('/list', ANN);
    await other.get('/items/1?q=hush', ANN);
    await site.get('/items/3', ANN);
    await expect
      .poll(async () => (await site.prefetch.stats()).totals)
      .toMatchObject({ hits: 1, waiting: 1 });
    const { totals } = await site.prefetch.stats();

    for (let round = 0; round < 2; round++) {
      const samples = await scrapeAll(site, other, site.worker);
      const counts = { triggers: 1, prefetches: 2, prefetches_used: 1, hits: 1, misses: 1 };
      for (const [stem, value] of Object.entries(counts)) {
        expect(sum(samples, `${stem}_total`), stem).toBe(value);
      }
      expect(sum(samples, 'saved_seconds_total')).toBeCloseTo(totals.savedMs / 1000, 2);
      expect(sum(samples, 'prefetch_used_seconds_total')).toBeGreaterThan(0.01);
      expect(sum(samples, 'prefetch_seconds_total')).toBeGreaterThan(
        sum(samples, 'prefetch_used_seconds_total'),
      );
      expect(sum(samples, 'prefetches_waiting')).toBe(1);
      const notWasted =
        sum(samples, 'prefetch_used_seconds_total') + sum(samples, 'prefetch_waiting_seconds');
      expect(sum(samples, 'prefetch_seconds_total') - notWasted).toBeCloseTo(0, 2);
      expect(sum(samples, 'worker')).toBe(/sqlite|mongodb/.test(setup.backend) ? 2 : 1);
      expect(named(samples, 'queue_waiting')).toHaveLength(1);
      expect(named(samples, 'hits_total').find(({ value }) => value).labels).toEqual({
        rule: 'test',
        route: '/items/:id',
      });
      expect(JSON.stringify(samples)).not.toMatch(/ann-token|hush|items\/\d/);
      for (const { name } of samples) expect(name).toMatch(/^forefetch_/);
    }
  });

  test('answers when the engine is off, and after it has closed', async () => {
    const off = await startSite({ ...setup, worker: false }, { rules, enabled: false }, build);
    const response = await scrape(off);
    expect(response.headers.get('content-type')).toContain('text/plain; version=0.0.4');
    expect(await response.text()).toMatch(/TYPE forefetch_hits_total counter[^]*_enabled 0/);

    const site = await startSite(setup, { rules }, build);
    await site.worker.prefetch.close();
    const samples = await samplesOf(site.worker);
    expect([sum(samples, 'enabled'), sum(samples, 'worker')]).toEqual([1, 0]);
  });
});

test('shows the jobs that wait for a worker', async () => {
  const site = await startSite(
    { backend: 'redis', worker: false },
    { rules, deadline: '1m' },
    build,
  );
  await site.get('/list');
  await expect.poll(async () => sum(await samplesOf(site), 'queue_waiting')).toBe(1);
  expect(sum(await samplesOf(site), 'queue_oldest_seconds')).toBeLessThan(30);
});

test("a rule's name stays a label, and engines keep out of each other's metrics", async () => {
  const name = 'a "b" \\ c"} 1';
  const odd = { rules: [{ ...rules.rules[0], name }] };
  const [one, two] = await Promise.all(
    [odd, rules].map((set) => startSite({ backend: 'embedded' }, { rules: set }, build)),
  );
  await one.trigger('/list');
  expect(named(await samplesOf(one), 'triggers_total')).toMatchObject([
    { labels: { rule: name, route: '/list' }, value: 1 },
  ]);
  expect(named(await samplesOf(two), 'triggers_total')).toEqual([]);
  expect(register.getMetricsAsArray()).toEqual([]);
});
