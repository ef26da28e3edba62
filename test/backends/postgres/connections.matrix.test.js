import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { people } from '../../learning/support.js';
import { as, HOST } from '../../support/http.js';
import { startPgBouncer } from '../../support/pgbouncer.js';
import { bearer, gate, rule, startSite } from '../../support/site.js';
import { journey, owned, read } from '../faults/notes.js';
import { fileServer, notesOn, query, said, startRelay } from './support.js';

const { database } = fileServer();

/** Thirty users at once, each with a prefetch, a hit, a write and a miss. */
async function rush(site) {
  const all = (step) => Promise.all(people('user', 30).map(step));
  await all((user) => site.get('/home', as(user)));
  await site.idle();
  expect([...site.seen('dropped'), ...site.seen('failed')]).toEqual([]);
  expect(await all((user) => read(site, user))).toEqual(Array(30).fill('hit'));
  await all((user) => site.post('/note', as(user)));
  expect(await all((user) => read(site, user, 1))).toEqual(Array(30).fill('miss'));
}

test('behind PgBouncer in transaction mode: set-up, hits, joins, workers and schedules', async () => {
  const db = await database();
  const { url } = await owned(startPgBouncer(db));
  const slow = gate();
  let [runs, rounds] = [0, 0];
  const site = await notesOn(url);
  await rush(site);
  await journey(site);
  const cached = await startSite(
    { backend: 'postgres' },
    { postgres: url, prefix: 'cached' },
    (app, prefetch) => {
      const cache = prefetch.cache({ lifetime: '1h', shared: true });
      app.get('/slow', cache, (req, res) => slow.pass().then(() => res.json(++runs)));
      app.get('/warm', cache, (req, res) => res.json(++rounds));
    },
  );
  const first = cached.get('/slow');
  await slow.reached;
  const second = cached.worker.get('/slow');
  const claims = 'SELECT state FROM cached_forefetch.entry';
  await expect.poll(async () => (await db.sql(claims))[0].state).toContain('"waited":true');
  slow.open();
  expect([(await first).json, (await second).outcome, runs]).toEqual([1, 'joined', 1]);
  await cached.prefetch.warm([`http://${HOST}/warm`], { every: '100ms' });
  await expect.poll(() => rounds).toBeGreaterThan(2);

  expect([...site.seen('failed'), ...cached.seen('failed')]).toEqual([]);
  expect(said(site)).toEqual([expect.stringContaining('behind a pooler')]);
  // The app's own queries get the same sessions.
  const session =
    "SELECT current_setting('search_path') AS path, pg_listening_channels() AS channel";
  expect(await query(url, session)).toEqual([]);
  expect(await query(url, 'SHOW search_path')).toEqual([{ search_path: '"$user", public' }]);
});

test.each([
  ['named before its handler ran', '/named'],
  ['added by its handler', '/added'],
])('no lookup overtakes its own process’s invalidation of a tag %s', async (_, path) => {
  const db = await database();
  const options = { postgres: db.url, prefix: 'cached', storeTimeout: '30s' };
  const site = await startSite({ backend: 'postgres' }, options, (app, prefetch) => {
    const cache = (tags) => prefetch.cache({ lifetime: '1h', shared: true, tags });
    app.get('/named', cache(['news']), (req, res) => res.json({}));
    app.get('/added', cache(), (req, res) => (prefetch.tag(req, 'news'), res.json({})));
    app.get('/other', cache(), (req, res) => res.json({}));
  });
  for (const one of [path, '/other'])
    await expect.poll(async () => (await site.get(one)).outcome).toBe('hit');
  const locker = new pg.Client(db.url);
  await locker.connect();
  onTestFinished(() => locker.end());
  await locker.query('BEGIN; SELECT FROM cached_forefetch.token FOR UPDATE');

  const invalidating = site.prefetch.invalidate({ tags: ['news'] });
  const asking = site.get(path);
  expect((await site.get('/other')).outcome).toBe('hit');
  await locker.query('ROLLBACK');
  await invalidating;
  expect((await asking).outcome).toBe('miss');
});

describe('a user’s Pool', () => {
  function poolOf(options, Pool = pg.Pool) {
    const pool = new Pool(options);
    onTestFinished(() => pool.end());
    return pool;
  }

  async function ready(pool) {
    const site = await notesOn(pool, {}, { worker: false });
    await site.prefetch.startWorker();
    return site;
  }

  const ours = async ({ sql, name }) => {
    const text =
      "SELECT FROM pg_stat_activity WHERE datname = $1 AND application_name = 'forefetch'";
    return (await sql(text, [name])).length;
  };

  test.each([
    [1, 2],
    [2, 3],
    [50, 6],
  ])('of %i lends no connection, and a worker opens at most %i', async (max, most) => {
    const db = await database();
    const pool = poolOf({ connectionString: db.url, max });
    const [options, events] = [{ ...pool.options }, pool.eventNames()];
    const site = await ready(pool);
    await rush(site);
    expect(pool.totalCount).toBe(0);
    expect(await ours(db)).toSatisfy((count) => count > 0 && count <= most);
    await site.prefetch.close();
    await expect.poll(() => ours(db)).toBe(0);
    expect([{ ...pool.options }, pool.eventNames()]).toEqual([options, events]);
    expect((await pool.query('SELECT 1 AS one')).rows).toEqual([{ one: 1 }]);
  });

  test('of a class that takes no options is not copied at its own size', async () => {
    const db = await database();
    class AppPool extends pg.Pool {
      constructor() {
        super({ connectionString: db.url, max: 50 });
      }
    }
    await rush(await ready(poolOf({}, AppPool)));
    expect(await ours(db)).toSatisfy((count) => count > 0 && count <= 6);
  });

  test('lends its connect listeners, but not its type parsers', async () => {
    const db = await database();
    await db.sql(`GRANT CREATE ON DATABASE ${db.name} TO ${db.name}`);
    const pool = poolOf({ connectionString: db.url });
    const odd = () => 'the app’s own';
    pool.on('connect', (client) => {
      client.query(`SET ROLE ${db.name}`);
      for (const oid of [16, 17, 23, 701, 3802]) client.setTypeParser(oid, odd);
    });
    for (const oid of [20, 25, 114]) {
      const before = pg.types.getTypeParser(oid);
      pg.types.setTypeParser(oid, odd);
      onTestFinished(() => pg.types.setTypeParser(oid, before));
    }
    await journey(await notesOn(pool));
    const owners = "SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'forefetch'";
    expect(await db.sql(owners)).toEqual([{ tableowner: db.name }]);
  });

  test('may be serializable by default', async () => {
    const db = await database();
    const options = '-c default_transaction_isolation=serializable';
    const pool = poolOf({ connectionString: db.url, options });
    const site = await notesOn(pool);
    const others = await Promise.all([site.another(), site.another(), site.addWorker()]);
    const drop = ({ prefetch }) => prefetch.invalidate({ tags: ['x'] });
    await Promise.all([rush(site), ...others.flatMap((other) => Array(30).fill(other).map(drop))]);
    expect(site.seen('failed')).toEqual([]);
  });
});

describe('a hit is one round trip', () => {
  const late = Array.from({ length: 1000 }, (_, index) => `tag-${index}`);
  // Those of the heartbeat, the sweep, the statistics and the schedules.
  const BACKGROUND = /schema_version|sweep\(|book|trim_queue/;

  test.each([
    ['of cache()', (prefetch) => prefetch.cache({ lifetime: '1h' }), [], '/page'],
    ['of target(), the first', (prefetch) => prefetch.target(), [], '/home'],
    ['with 1,000 late tags', (prefetch) => prefetch.cache({ lifetime: '1h' }), late, '/page'],
  ])('%s', async (_, middleware, tags, first) => {
    const { url } = await database();
    const relay = await startRelay(url);
    const options = { postgres: url, deadline: '30s', rules: rule('/home', '/page') };
    const site = await startSite({ backend: 'postgres' }, options, (app, prefetch) => {
      app.use(bearer);
      app.get('/home', prefetch.trigger(), (req, res) => res.json({}));
      app.get('/page', middleware(prefetch), (req, res) => {
        for (const tag of tags) prefetch.tag(req, tag);
        res.json({});
      });
    });
    const reader = await site.another({ postgres: relay.url });
    await site.trigger(first, as('ann'));
    await expect.poll(() => site.seen('stored')).toHaveLength(1);
    relay.sent.length = 0;
    expect((await reader.get('/page', as('ann'))).outcome).toBe('hit');
    await reader.prefetch.close();
    const statements = relay.sent.filter((text) => /^[PQ]/.test(text) && !BACKGROUND.test(text));
    expect(statements).toEqual([expect.stringMatching(/read_keys[^]*S\0\0\0.$/)]);
  });
});

test('lookups, takes, invalidations and sweeps of many connections never deadlock', async () => {
  const { url, sql, name } = await database();
  const site = await notesOn(url, { ttl: '1s', deadline: '2s' });
  const all = [site, site.worker, await site.addWorker(), await site.another()];
  const users = people('user', 12);
  const work = async ({ get, prefetch }, index) => {
    const order = index % 2 ? users : users.toReversed();
    for (let round = 0; round < 10; round++) {
      await Promise.all([
        ...order.flatMap((user) => [get('/home', as(user)), get('/note', as(user))]),
        prefetch.invalidate({ tags: order.slice(round % 12).map((user) => `note-${user}`) }),
        prefetch.invalidate({ tags: ['notes', 'x'], urls: [`/other/${round}*`] }),
        round % 7 === index && prefetch.clear(),
        sql(`UPDATE forefetch.token SET expires_at = 0 WHERE name = (
          SELECT name FROM forefetch.token WHERE name > '*' ORDER BY random() LIMIT 1)`),
        sql('SELECT forefetch.sweep()'),
      ]);
    }
  };
  await Promise.all(all.map(work));
  expect(site.seen('invalidated').length).toBeGreaterThanOrEqual(80);
  // A session reports its counts when it ends.
  await Promise.all(all.map(({ prefetch }) => prefetch.close()));
  const sessions = "SELECT FROM pg_stat_activity WHERE application_name = 'forefetch'";
  await expect.poll(() => sql(sessions)).toEqual([]);
  const counts = 'SELECT deadlocks::int FROM pg_stat_database WHERE datname = $1';
  expect(await sql(counts, [name])).toEqual([{ deadlocks: 0 }]);
});
