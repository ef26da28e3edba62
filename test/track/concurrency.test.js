// Whose read a statement is, when many requests share a few connections.
import Bluebird from 'bluebird';
import DataLoader from 'dataloader';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';
import { startCrowd } from './crowd.js';
import { SCHEMA } from './orm-contract.js';
import { ORMS } from './orms.js';
import { createDatabase, EMBEDDED, openPool, startOnPostgres } from './support.js';

const ONE = 'SELECT * FROM users WHERE id = $1';
const first = ({ rows }) => rows[0];
const onPool = (make) => (url) => make(openPool(url, { max: 2 }));
const byCallback = (db, id, Kind = Promise) =>
  new Kind((resolve) => db.query(ONE, [id], (_, result) => resolve(first(result))));

async function many(pool, ids) {
  const { rows } = await pool.query('SELECT * FROM users WHERE id = ANY($1)', [ids]);
  return ids.map((id) => rows.find((row) => row.id === id));
}

const batcher = (schedule) => (pool) => {
  const queue = [];
  async function flush() {
    const batch = queue.splice(0);
    const rows = await many(
      pool,
      batch.map(({ id }) => id),
    );
    batch.forEach(({ resolve }, index) => resolve(rows[index]));
  }
  return (id) => new Promise((resolve) => queue.push({ id, resolve }) === 1 && schedule(flush));
};

const PRECISE = {
  'pool.query': onPool((pool) => (id) => pool.query(ONE, [id]).then(first)),
  'pool.connect': onPool((pool) => async (id) => {
    const client = await pool.connect();
    return first(await client.query(ONE, [id]).finally(() => client.release()));
  }),
  callbacks: onPool((pool) => (id) => byCallback(pool, id)),
  ...Object.fromEntries(
    Object.entries(ORMS).map(([name, open]) => [name, async (url) => (await open(url)).user]),
  ),
};

const SHARED = {
  async 'one client'(url) {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return (id) => client.query(ONE, [id]).then(first);
  },
  'a DataLoader': onPool((pool) => {
    const loader = new DataLoader((ids) => many(pool, ids), { cache: false });
    return (id) => loader.load(id);
  }),
  'a batcher on a promise': onPool(batcher((flush) => Promise.resolve().then(flush))),
  'a batcher on a microtask': onPool(batcher(queueMicrotask)),
  'a batcher on a timer': onPool(batcher(setTimeout)),
  'a batcher that calls back': onPool((pool) => {
    const queue = [];
    function flush() {
      const batch = queue.splice(0);
      pool.query(
        'SELECT * FROM users WHERE id = ANY($1)',
        [batch.map(({ id }) => id)],
        (_, { rows }) => batch.forEach(({ id, done }) => done(rows.find((row) => row.id === id))),
      );
    }
    const load = (id, done) => queue.push({ id, done }) === 1 && Promise.resolve().then(flush);
    return (id) => ({ then: (done) => load(id, done) });
  }),
  'a promise in flight': onPool((pool) => {
    let flight;
    return async (id) => {
      flight ??= pool.query('SELECT * FROM users').finally(() => (flight = undefined));
      return (await flight).rows.find((row) => row.id === id);
    };
  }),
  Bluebird: onPool((pool) => (id) => Bluebird.resolve().then(() => byCallback(pool, id, Bluebird))),
};

test.each(Object.keys(PRECISE))('%s: each of 50 requests has its own reads', async (name) => {
  const crowd = await startCrowd(EMBEDDED, PRECISE[name]);
  await crowd.fill({ together: true });
  await crowd.expectOthersKept();
  await crowd.expectNoneStale();
});

test('a connection that one request has opened brings another none of its reads', async () => {
  const crowd = await startCrowd(EMBEDDED, (url) => {
    // As a pool does: the request that opens a connection hands it to the first who waits.
    let handOver;
    const handed = new Promise((resolve) => (handOver = resolve));
    const pool = openPool(url, { max: 2 });
    return async (id) => {
      if (id === 4) {
        const client = await handed;
        await new Promise(setImmediate);
        return first(await client.query(ONE, [id]).finally(() => client.end()));
      }
      const row = first(await pool.query(ONE, [id]));
      if (id === 3 && row.bio !== 'new') {
        const client = new pg.Client(url);
        await client.connect();
        handOver(client);
      }
      return row;
    };
  });
  await crowd.fill({ together: true });
  await crowd.expectOthersKept();
});

test.each(Object.keys(SHARED))('%s: none of 50 requests is stale', async (name) => {
  const crowd = await startCrowd(EMBEDDED, SHARED[name]);
  await crowd.fill({ together: true });
  await crowd.expectNoneStale();
});

describe.each(BACKENDS)('%s', (backend) => {
  test('each of 50 requests has its own reads', async () => {
    const crowd = await startCrowd({ backend }, PRECISE['pool.query']);
    await crowd.fill();
    await crowd.expectOthersKept();
    await crowd.expectNoneStale();
  });

  test('so has each of a trigger’s prefetches', async () => {
    const pool = openPool(await createDatabase(SCHEMA), { max: 2 });
    const paths = [1, 2, 3, 4, 5].map((id) => `/users/${id}`);
    const options = { track: [pg], rules: rule('/home', ...paths) };
    const site = await startSite({ backend }, options, (app, p) => {
      app.get('/home', bearer, p.trigger(), (req, res) => res.json({}));
      app.get('/users/:id', bearer, p.target(), async (req, res) =>
        res.json(first(await pool.query(ONE, [req.params.id]))),
      );
      app.post('/', async (req, res) =>
        res.json(await pool.query(`UPDATE users SET bio = 'new' WHERE id = 3`)),
      );
    });
    await site.trigger('/home', as('ann'));
    expect(site.seen('stored')).toHaveLength(5);
    await site.post('/');
    const answers = await Promise.all(paths.map((path) => site.get(path, as('ann'))));
    expect(answers.map(({ outcome }) => outcome)).toEqual(['hit', 'hit', 'miss', 'hit', 'hit']);
  });
});

describe('a request that joins another’s work in flight', () => {
  async function start() {
    const site = await startOnPostgres(EMBEDDED, SCHEMA);
    const setBio = site.rows(`UPDATE users SET bio = 'new' WHERE id = 7`);
    const joined = gate();
    const flight = {};
    const join = site.reader(async () => {
      await site.rows('SELECT title FROM posts WHERE id = 1')();
      void joined.pass();
      return (await (flight.work ?? site.rows(ONE, [7])()))[0].bio;
    });
    return { site, setBio, joined, flight, join };
  }

  test('depends on what that read before it came', async () => {
    const { site, setBio, joined, flight, join } = await start();
    const halfway = gate();
    const leading = site.reader(() => {
      return (flight.work = site
        .rows(ONE, [7])()
        .then((rows) => halfway.pass().then(() => rows)));
    })();
    await halfway.reached;
    const joining = join();
    await joined.reached;
    halfway.open();
    await Promise.all([leading, joining]);
    flight.work = undefined;
    await site.write(setBio);
    expect((await join()).json).toBe('new');
  });

  test('depends on it though the other has been answered', async () => {
    const { site, setBio, joined, flight, join } = await start();
    const lock = await site.pool.connect();
    await lock.query('BEGIN; LOCK users');
    const client = await site.pool.connect();
    await site.write(() => void (flight.work = client.query(ONE, [7]).then(({ rows }) => rows)));
    const joining = join();
    await joined.reached;
    await lock.query('ROLLBACK');
    await joining;
    for (const each of [lock, client]) each.release();
    flight.work = undefined;
    await site.write(setBio);
    expect((await join()).json).toBe('new');
  });
});
