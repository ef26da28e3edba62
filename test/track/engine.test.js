// `track` on the engine's paths, with each framework and back end.
import { inspect as show } from 'node:util';
import { createPrefetch } from 'forefetch';
import knex from 'knex';
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { recorder } from '../cdn/support.js';
import { as } from '../support/http.js';
import { inspect } from '../support/inspect.js';
import { ALL_SETUPS, bearer, gate, optionsFor, rule, startSite } from '../support/site.js';
import { slowRedis } from '../support/slow-redis.js';
import { SCHEMA } from './orm-contract.js';
import { createDatabase, EMBEDDED, openPool, startOnPostgres, startTracked } from './support.js';

const ANN = as('ann');
const REDIS = { backend: 'redis' };
const BIO = 'SELECT bio FROM users WHERE id = $1';
const SET_BIO = 'UPDATE users SET bio = $2 WHERE id = $1';
const TOUCH = `UPDATE users SET seen = seen + 1 WHERE name <> 'a secret' AND id = 9`;

/** `build` adds routes. `/home` prefetches `/page`, and a POST to `/bio/:id/:bio` writes. */
async function start(setup, options, build) {
  const pool = openPool(await createDatabase(SCHEMA));
  const bio = async (id) => (await pool.query(BIO, [id])).rows[0].bio;
  const all = { track: [pg], rules: rule('/home', '/page'), ...options };
  const site = await startSite(setup, all, (app, p) => {
    app.get('/home', bearer, p.trigger(), (req, res) => res.json({}));
    app.post('/bio/:id/:bio', async (req, res) => {
      await pool.query(SET_BIO, [req.params.id, req.params.bio]);
      res.json({});
    });
    build(app, p, { pool, bio });
  });
  const read = async (path = '/page') => {
    const { outcome, json } = await site.get(path, ANN);
    return `${outcome} ${json.bio}`;
  };
  return { ...site, pool, bio, read };
}

const page = (bio) => async (req, res) => res.json({ bio: await bio(7) });
const cached = (app, p, { bio }) =>
  app.get('/page', bearer, p.cache({ lifetime: '10m' }), page(bio));
const warnings = (site) =>
  site.logs.filter(({ message }) => /writes to the database/.test(message));

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('an entry is a hit at once, until a request or a job writes its row', async () => {
    const site = await start(setup, {}, cached);
    expect([await site.read(), await site.read()]).toEqual(['miss bio', 'hit bio']);
    await site.post('/bio/8/other');
    expect(await site.read()).toBe('hit bio');
    await site.post('/bio/7/a');
    expect([await site.read(), await site.read()]).toEqual(['miss a', 'hit a']);
    await site.pool.query(SET_BIO, [7, 'b']);
    // This read may begin before the job's drop has reached the store, and is then not stored.
    expect(await site.read()).toBe('miss b');
    await site.read();
    expect(await site.read()).toBe('hit b');
  });

  test('a prefetch depends on what its middleware and its handler read', async () => {
    const site = await start(setup, {}, (app, p, { bio }) => {
      const auth = async (req, res, next) => void (await bio(1), next());
      app.get('/page', bearer, auth, p.target(), page(bio));
    });
    const seen = [];
    for (const id of [8, 1, 7]) {
      await site.trigger('/home', ANN);
      await site.post(`/bio/${id}/new`);
      seen.push(await site.read());
    }
    expect(seen).toEqual(['hit bio', 'miss bio', 'miss new']);
  });

  test('what one request’s middleware reads is not another’s', async () => {
    const held = gate();
    const site = await start(setup, {}, (app, p, { bio }) => {
      const auth = (req, res, next) => void bio(8).then(() => next());
      app.get('/other', auth, page(bio));
      app.get(
        '/page',
        bearer,
        p.cache(),
        page((id) => held.pass().then(() => bio(id))),
      );
    });
    const reading = site.read();
    await held.reached;
    await site.read('/other');
    held.open();
    await reading;
    expect(await site.read()).toBe('hit bio');
    await site.post('/bio/8/other');
    expect(await site.read()).toBe('hit bio');
  });

  test('a value passes its reads on to what is made of it', async () => {
    const site = await start(setup, {}, (app, p, { bio }) => {
      const inner = () => p.values.remember('inner', {}, () => bio(7));
      const outer = () => p.values.remember('outer', {}, inner);
      app.get('/inner', page(inner));
      app.get('/outer', page(outer));
      app.get('/page', bearer, p.cache(), page(outer));
    });
    for (const path of ['/inner', '/outer', '/page']) await site.read(path);
    await site.post('/bio/8/other');
    expect(await site.read()).toBe('hit bio');
    await site.post('/bio/7/new');
    expect(await site.read()).toBe('miss new');
  });

  test('a GET that writes is not stored, and is named without its values', async () => {
    const places = ['handler', 'middleware', 'callback', 'timer', 'afterwards'];
    const site = await start(setup, {}, (app, p, { pool, bio }) => {
      const touch = () => pool.query(TOUCH);
      const route = (name, handler, ...before) =>
        app.get(`/${name}`, bearer, ...before, p.cache(), handler);
      route(
        'handler',
        page(() => touch().then(() => 'bio')),
      );
      route('middleware', page(bio), (req, res, next) => void touch().then(() => next()));
      route(
        'callback',
        (req, res) => void pool.query(BIO, [7], () => pool.query(TOUCH, () => res.json({}))),
      );
      route('timer', (req, res) => void setTimeout(() => touch().then(() => res.json({}))));
      route('afterwards', async (req, res) => {
        res.json({ bio: await bio(7) });
        await bio(8);
        await touch();
      });
    });
    for (const place of places) {
      const named = () => warnings(site).filter(({ message }) => message.includes(`/${place} `));
      await site.read(`/${place}`);
      await expect.poll(named, { message: place }).toHaveLength(1);
      expect(named()[0].message).toContain('UPDATE users');
      const read = () => site.read(`/${place}`);
      // That entry may have been stored before the write, and is then taken back after the warning.
      if (place === 'afterwards') await expect.poll(read).toMatch(/^miss/);
      else expect(await read(), place).toMatch(/^miss/);
    }
    expect(show([site.logs, site.events], { depth: 9 })).not.toContain('a secret');
  });

  test.each([
    [[], 1],
    [['users.seen'], 2],
  ])('with ignore: %j, a target that writes is prefetched %i times of 2', async (ignore, count) => {
    let runs = 0;
    const site = await start(setup, { track: { drivers: [pg], ignore } }, (app, p, { pool }) =>
      app.get(
        '/page',
        bearer,
        p.target(),
        page(() => pool.query(TOUCH).then(() => ++runs)),
      ),
    );
    await site.trigger('/home', ANN);
    await site.trigger('/home', as('bob'));
    expect(runs).toBe(count);
    expect(await site.read()).toBe(count === 1 ? 'miss 2' : 'hit 1');
  });

  test('a write purges the CDN before it is answered', async () => {
    const { cdn, batches } = recorder();
    const site = await start(setup, { cdn }, (app, p, { bio }) =>
      app.get('/page', p.cache({ shared: true, cdn: true }), page(bio)),
    );
    await site.get('/page');
    const keys = (await site.get('/page')).headers['surrogate-key'].split(' ');
    const isPurged = () => batches.flat().some((key) => keys.includes(key));
    await site.pool.query('DELETE FROM posts');
    await site.post('/bio/0/nobody');
    expect(isPurged()).toBe(false);
    await site.post('/bio/7/new');
    expect(isPurged()).toBe(true);
  });
});

describe('with a shared back end', () => {
  test('a worker does not prefetch what another instance has seen to write', async () => {
    let runs = 0;
    const site = await start(REDIS, {}, (app, p, { pool }) =>
      app.get(
        '/page',
        bearer,
        p.target(),
        page(() => pool.query(TOUCH).then(() => ++runs)),
      ),
    );
    await site.read();
    await site.trigger('/home', ANN);
    expect(runs).toBe(1);
  });

  test('a write is answered only once its drop is confirmed', async () => {
    const relay = await slowRedis();
    const site = await startOnPostgres(REDIS, SCHEMA, { redis: relay.url });
    await site.reader(site.rows(BIO, [7]))();
    const [order, written] = [[], gate()];
    let resume;
    const writing = site.write(async () => {
      resume = relay.stall();
      await site.rows(SET_BIO, [7, 'new'])();
      void written.pass();
    });
    void writing.then(() => order.push('answered'));
    await written.reached;
    for (const _ of [1, 2, 3]) await site.rows('SELECT 1')();
    order.push('confirmed');
    resume();
    await writing;
    expect(order).toEqual(['confirmed', 'answered']);
  });

  test('a write while it is away is answered, and leaves nothing stale', async () => {
    const relay = await slowRedis();
    const site = await start(
      { ...REDIS, worker: false },
      { redis: relay.url, storeTimeout: '300ms' },
      cached,
    );
    await expect.poll(site.read).toBe('hit bio');
    const resume = relay.stall();
    expect((await site.post('/bio/7/new')).status).toBe(200);
    expect(await site.read()).toMatch(/ new$/);
    resume();
    const seen = new Set();
    await expect.poll(async () => seen.add(await site.read()).has('hit new')).toBe(true);
    expect([...seen].filter((answer) => answer.endsWith('bio'))).toEqual([]);
  });

  test('no value reaches the store, a log or an event', async () => {
    const site = await startOnPostgres(REDIS, `${SCHEMA} CREATE TABLE keys (k text PRIMARY KEY)`);
    const read = site.rows('SELECT count(*) FROM keys WHERE k = $1', ['swordfish']);
    await site.expectDropped(read, site.rows(`INSERT INTO keys VALUES ('swordfish')`));
    const told = show([site.logs, site.events, await site.prefetch.stats()], { depth: 12 });
    expect(told + (await inspect(site).dump())).not.toContain('swordfish');
  });

  test.each(['URL', 'pool'])(
    'the engine’s own queries, by the app’s %s, are left out',
    async (by) => {
      const url = await createDatabase(SCHEMA);
      const pool = openPool(url);
      const options = { ...optionsFor('postgres'), postgres: by === 'URL' ? url : pool };
      const site = await startTracked({ backend: 'postgres' }, [pg], options);
      const get = site.reader(async () => (await pool.query(BIO, [7])).rows);
      await get();
      await site.reader(() => site.prefetch.values.remember('key', {}, () => 1))();
      expect((await get()).outcome).toBe('hit');
      expect([site.seen('invalidated'), warnings(site)]).toEqual([[], []]);
    },
  );
});

test('errors and their stacks are the same with and without', async () => {
  const pool = openPool(await createDatabase(SCHEMA));
  const failures = async () => {
    const client = await pool.connect();
    const errors = [
      await pool.query('SELECT * FROM missing').catch((error) => error),
      await client.query('SELECT 1 / $1', [0]).catch((error) => error),
      await new Promise((resolve) => pool.query('SELEC', resolve)),
    ];
    client.release();
    return errors.map((error) => ({ ...error, stack: error.stack }));
  };
  const seen = [];
  for (const isTracked of [false, true]) {
    if (isTracked) await startTracked(EMBEDDED, [pg]);
    seen.push(await failures());
  }
  expect(seen[1]).toEqual(seen[0]);
});

test.each([
  [0, 1, 2],
  [2, 1, 0],
  [1, 0, 2],
])('close() takes the hooks off, in the order %i, %i, %i', async (...order) => {
  const { Client, Pool, Connection } = pg;
  const methods = () =>
    [Client, Connection, Object.getPrototypeOf(Pool)].map(({ prototype }) =>
      Object.getOwnPropertyDescriptors(prototype),
    );
  const before = methods();
  const engines = order.map(() => createPrefetch({ rules: [], track: [pg] }));
  expect(methods()).not.toEqual(before);
  for (const index of order) await engines[index].close();
  expect(methods()).toEqual(before);
});

test.each([
  [['pg'], 'cannot watch the text "pg"'],
  [[knex], 'cannot watch knex'],
  [[new pg.Pool()], 'cannot watch a pool'],
  [[pg.Pool], 'Give it the whole module'],
  [[pg, {}], 'cannot watch item 2'],
  [[{ ...pg, Connection: class {} }], 'cannot watch this pg'],
  [pg, 'expected a list of driver modules'],
])('what cannot be watched is refused by name (%#)', (track, message) => {
  const { query } = pg.Client.prototype;
  expect(() => createPrefetch({ rules: [], track })).toThrow(message);
  expect(pg.Client.prototype.query).toBe(query);
});

test('reuse beside track is refused with its right place', () => {
  expect(() => createPrefetch({ track: [pg], reuse: true })).toThrow('Did you mean "track.reuse"?');
});
