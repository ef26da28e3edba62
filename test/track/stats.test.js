// @own-process
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { describeStats } from '../../src/cli/stats-summary.js';
import { duration, percent } from '../../src/monitor/dashboard/format.js';
import { as } from '../support/http.js';
import { bearer, gate, rule, startSite } from '../support/site.js';
import { copyOfPg } from './copy-of-pg.js';
import { createDatabase, EMBEDDED, openPool, startOnPostgres } from './support.js';

const SCHEMA = `
  CREATE TABLE users (id int PRIMARY KEY, name text, last_seen int, view_count int, updated_at int);
  CREATE TABLE session (sid text PRIMARY KEY, expire int);
  INSERT INTO users VALUES (1, 'Ann', 0, 0, 0);
  INSERT INTO session VALUES ('a', 0)`;
const BOTH = 'SELECT * FROM users, session';
const SEEN = 'UPDATE users SET last_seen = last_seen + $1 WHERE id = $2';

/** Until the catalog has been read, which may take long on busy cores, no table is known by name. */
async function learnSchema({ app, prefetch, get }, read, base) {
  const route = `${base}/:n`;
  app.get(route, bearer, prefetch.cache({ lifetime: '10m' }), async (req, res) =>
    res.json(await read()),
  );
  let n = 0;
  const tables = async () => {
    await get(`${base}/${++n}`, as('ann'));
    return routeIn(await prefetch.stats(), route)?.tables.map(({ table }) => table);
  };
  await expect.poll(tables).toContain('users');
}

async function startKnowingSchema(...given) {
  const site = await startOnPostgres(...given);
  expect(await site.prefetch.stats()).not.toHaveProperty('track');
  await learnSchema(site, site.rows(BOTH), '/first');
  return site;
}

const routeIn = ({ track }, wanted = '/read/:n') =>
  track?.routes.find(({ route }) => route === wanted);

describe('what track has seen', () => {
  test('names the tables of a route, and the writes that drop entries, without values', async () => {
    const site = await startKnowingSchema(EMBEDDED, SCHEMA, { track: { ignore: ['logs'] } });
    const get = site.reader(site.rows(BOTH));
    await get();
    for (const write of [
      site.rows(SEEN, [1, 1]),
      site.rows("UPDATE users SET name = 'a secret' WHERE id = 1"),
      site.rows(SEEN, [2, 1]),
    ]) {
      await site.write(write);
      expect((await get()).outcome).toBe('miss');
    }
    await site.write(site.rows('DELETE FROM session'));

    const stats = await site.prefetch.stats();
    const tables = ['session', 'users'].map((table) => ({ table, entries: 4 }));
    const ignore = {
      line: "track: { drivers, ignore: ['logs', 'users.last_seen'] }",
      caveat:
        'Use it only if no response must show a change to users.last_seen at once: it will then show only after an entry’s lifetime.',
    };
    expect(routeIn(stats)).toEqual({ route: '/read/:n', entries: 4, tables });
    expect(stats.track).toEqual({
      routes: expect.any(Array),
      writes: [
        { statement: SEEN, dropped: 2, ignore },
        { statement: expect.stringContaining('SET name'), dropped: 1 },
      ],
      droppedByOthers: 0,
    });
    expect(JSON.stringify(stats)).not.toContain('a secret');
    expect(stats.problems).toEqual([]);

    site.app.use('/ops', site.prefetch.dashboard({ authorize: () => true }));
    site.app.get('/metrics', site.prefetch.metrics());
    for (const text of [(await site.get('/ops')).text, describeStats(stats).join('\n')])
      for (const part of [SEEN, ignore.caveat, 'session, users']) expect(text).toContain(part);
    expect((await site.get('/metrics')).text).toMatch(/invalidations_total.*reason="track"} 4/);
  });

  test('advises ignore only where all that a write changes is bookkeeping', async () => {
    const site = await startKnowingSchema(EMBEDDED, SCHEMA);
    const advised = {
      'UPDATE session SET expire = $1': true,
      'UPDATE users SET view_count = $1, updated_at = $1': true,
      'UPDATE users SET updated_at = $1': false,
      'UPDATE users SET last_seen = $1, name = name': false,
      'DELETE FROM users WHERE id = $1': false,
    };
    const get = site.reader(site.rows(BOTH));
    await get();
    for (const text of Object.keys(advised)) {
      await site.write(site.rows(text, [1]));
      await get();
    }
    const { writes } = (await site.prefetch.stats()).track;
    expect(Object.fromEntries(writes.map((it) => [it.statement, !!it.ignore]))).toEqual(advised);
  });

  test('sums all processes, and blames no write that came before the entry', async () => {
    const site = await startKnowingSchema({ ...EMBEDDED, backend: 'redis' }, SCHEMA);
    const other = await site.another();
    await learnSchema(other, site.rows(BOTH), '/second');
    for (const through of [site, other]) {
      const get = site.reader(site.rows(BOTH));
      await get(through);
      await site.write(site.rows(SEEN, [1, 1]), through);
      await get(through);
    }
    const write = { statement: SEEN, dropped: 2 };
    const track = async () => (await site.prefetch.stats()).track;
    await expect.poll(track).toMatchObject({ writes: [write] });
    await expect.poll(async () => routeIn(await site.prefetch.stats()).entries).toBe(4);

    const tagged = site.reader(async (req) => {
      site.prefetch.tag(req, 'by hand');
      return site.rows(BOTH)();
    });
    await tagged();
    await site.prefetch.invalidate({ tags: ['by hand'] });
    expect((await tagged()).outcome).toBe('miss');
    expect(await track()).toMatchObject({ writes: [write], droppedByOthers: 1 });
  });

  test('says once that a route stores entries without a tracked read', async () => {
    const site = await startKnowingSchema(EMBEDDED, SCHEMA);
    for (const answer of [1, 2]) await site.reader(() => answer)();
    const stats = await site.prefetch.stats();
    expect(stats.problems).toMatchObject([{ code: 'no-tracked-read', route: '/read/:n' }]);
    expect(routeIn(stats)).toMatchObject({ entries: 2, tables: [] });

    await site.reader(site.rows(BOTH))();
    await site.reader(() => 3)();
    expect((await site.prefetch.stats()).problems).toEqual([]);
    expect(site.logs.filter(({ fields }) => fields.code === 'no-tracked-read')).toHaveLength(1);
  });
});

describe('the figures of reuse', () => {
  /** Slower than a check of its tags, or it would not be reused. */
  const NAME = 'SELECT max(name) FROM users, many';
  const MANY = `${SCHEMA}; CREATE TABLE many AS SELECT generate_series(1, 20000) id`;

  async function start(options, until) {
    const site = await startOnPostgres(EMBEDDED, MANY, { track: { reuse: true }, ...options });
    site.app.use('/ops', site.prefetch.dashboard({ authorize: () => true }));
    site.app.get('/metrics', site.prefetch.metrics());
    for (const path of ['/ops', '/metrics'])
      expect((await site.get(path)).text).not.toMatch(/Reused query|forefetch_reuse/);
    const figure = async () => {
      await site.pool.query(NAME);
      return (await site.prefetch.stats()).reuse?.[until];
    };
    await expect.poll(figure).toBeGreaterThan(2);
    return site;
  }

  /** `figures` are `[label, value]`, and `metrics` go by the middle of their names. */
  async function expectShown(site, stats, figures, metrics) {
    const page = (await site.get('/ops')).text;
    const lines = describeStats(stats).map((line) => line.trim().replace(/ +/g, ' '));
    for (const [label, value] of figures) {
      expect(page).toContain(`<dt>${label}</dt><dd class="value">${value}</dd>`);
      expect(lines).toContainEqual(expect.stringContaining(`${label} ${value} (`));
    }
    const { text } = await site.get('/metrics');
    const samples = [...text.matchAll(/^forefetch_reuse_(\w+)_total (.+)$/gm)];
    expect(Object.fromEntries(samples.map(([, name, value]) => [name, +value]))).toEqual(metrics);
  }

  test('are on the dashboard, in the command and in the metrics', async () => {
    const site = await start({}, 'reused');
    const stats = await site.prefetch.stats();
    const { reused, queried, savedMs } = stats.reuse;
    expect(describeStats(stats)).toContain(
      `What does it cost the database? ${reused} fewer queries.`,
    );
    const figures = [
      ['Queries saved', reused],
      ['Query time saved', duration(savedMs)],
      ['Reads reused', percent(reused / (reused + queried))],
      ['Mismatches', 0],
    ];
    await expectShown(site, stats, figures, {
      ...{ hits: reused, misses: queried, saved_seconds: expect.closeTo(savedMs / 1000, 2) },
      ...{ comparisons: 0, withheld_saved_seconds: 0, mismatches: 0 },
    });
  });

  test('say in shadow mode what would be saved, and what differed', async () => {
    const site = await start({ mode: 'shadow' }, 'compared');
    const outsider = new (copyOfPg().Client)(site.url);
    await outsider.connect();
    await outsider.query(`UPDATE users SET name = 'Bea'`).finally(() => outsider.end());
    await site.pool.query(NAME);
    await expect.poll(() => site.prefetch.stats()).toMatchObject({ reuse: { mismatches: 1 } });

    const stats = await site.prefetch.stats();
    const { compared, queried, withheldMs } = stats.reuse;
    expect(describeStats(stats).join()).toContain(`Reuse would have answered ${compared} of them`);
    const figures = [
      ['Would save queries', compared],
      ['Would save query time', duration(withheldMs)],
      ['Would reuse reads', percent(compared / (compared + queried))],
      ['Mismatches', 1],
    ];
    await expectShown(site, stats, figures, {
      ...{ hits: 0, misses: queried, saved_seconds: 0, comparisons: compared, mismatches: 1 },
      withheld_saved_seconds: expect.closeTo(withheldMs / 1000, 2),
    });
  });
});

describe('the count of queries', () => {
  test.each([
    ['live', { live: 2, prefetched: 6, saved: 2, withheld: 0 }, '4 more queries'],
    ['shadow', { live: 4, prefetched: 6, saved: 0, withheld: 2 }, 'Would be 4 more queries'],
  ])(
    'has those of prefetches, and those that hits save, in %s mode',
    async (mode, queries, cost) => {
      const pool = openPool(await createDatabase(SCHEMA));
      const options = { track: [pg], mode, rules: rule('/home', '/a', '/b') };
      const site = await startSite(EMBEDDED, options, (app, p) => {
        app.use(bearer, (req, res, next) => void pool.query(BOTH).then(() => next()));
        app.get('/home', p.trigger(), (req, res) => res.json({}));
        app.get(['/a', '/b'], p.target(), async (req, res) => {
          await pool.query(BOTH);
          res.json((await pool.query(BOTH)).rows);
        });
      });
      await pool.query(BOTH);
      await site.trigger('/home', as('ann'));
      await site.get('/a', as('ann'));
      const stats = () => site.prefetch.stats();
      await expect.poll(async () => (await stats()).queries).toEqual({ ...queries, untraced: 1 });
      expect(describeStats(await stats())).toContain(`What does it cost the database? ${cost}.`);
    },
  );
});

describe('a full pool', () => {
  async function start(targets, work) {
    const pool = openPool(await createDatabase(), { max: 1 });
    const options = { track: [pg], deadline: '60s', rules: rule('/home', ...targets) };
    const site = await startSite(EMBEDDED, options, (app, p) => {
      app.get('/home', bearer, p.trigger(), (req, res) => res.json({}));
      for (const path of targets)
        app.get(path, bearer, p.target(), async (req, res) => res.json(await work(pool)));
    });
    return { ...site, pool };
  }

  test('holds prefetches back and cuts the limit, until nobody waits', async () => {
    let runs = 0;
    const site = await start(['/a'], () => ++runs);
    const held = gate();
    const client = await site.pool.connect();
    const waiter = site.pool.query('SELECT 1');
    void held.pass().then(() => client.release());
    await site.get('/home', as('ann'));
    const stats = () => site.prefetch.stats();
    await expect.poll(stats).toMatchObject({ limit: { current: 1 }, queue: { running: 1 } });
    expect(runs).toBe(0);

    held.open();
    await waiter;
    await site.idle();
    expect((await site.get('/a', as('ann'))).outcome).toBe('hit');
  });

  test('does not stop prefetches that fill it themselves', async () => {
    const targets = ['/a', '/b', '/c', '/d', '/e', '/f'];
    const site = await start(targets, async (pool) => {
      await Promise.all([1, 2, 3].map(() => pool.query('SELECT pg_sleep(0.01)')));
      return {};
    });
    await site.trigger('/home', as('ann'));
    expect(site.reasons('stored')).toEqual(targets.map(() => 'prefetch'));
  });
});
