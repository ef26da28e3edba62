import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { catchAll, crowd, people, walk } from '../../learning/support.js';
import { as } from '../../support/http.js';
import { answersRightly, prefetchFor, prefetchingWorks, read } from '../faults/notes.js';
import { expectSaid, fileServer, notesOn, query, said, startInstance } from './support.js';
import { alone, startRelay, urlWith } from './support.js';

const { database } = fileServer();

test('absent at start', async () => {
  const { server, url } = await database();
  await server.shutdown();
  const site = await alone(url);
  await answersRightly(site);
  expect(await read(site, 'ann')).toBe('bypass');
  const { problems } = await site.prefetch.stats();
  expect(problems).toMatchObject([{ cure: expect.stringContaining('PREFETCH_POSTGRES_URL') }]);
  await server.restart();
  await prefetchingWorks(site);
});

/** Each begins a fault, and gives the function that ends it. */
const OUTAGES = {
  restarted: async ({ server }) => (await server.shutdown(), server.restart),
  crashed: async ({ server }) => (await server.kill('SIGKILL'), server.restart),
  frozen: ({ server }) => (server.freeze(), server.thaw),
  slow: (db, relay) => ((relay.delay = 1500), () => (relay.delay = 0)),
};

test.each(Object.keys(OUTAGES))('%s', async (name) => {
  const db = await database();
  const relay = await startRelay(db.url);
  const site = await alone(relay.url, { storeTimeout: '1s' });
  await prefetchingWorks(site);
  await prefetchFor(site, 'ann');
  await prefetchFor(site, 'bob');
  await site.post('/note', as('bob'));
  // The queue's writes do not wait for the log, so a crash could bring back a job that has run, and
  // it would store a new and right entry. This commit waits, and takes them along.
  await db.sql('CREATE TABLE flushed ()');
  site.logs.length = 0;

  const end = await OUTAGES[name](db, relay);
  try {
    await site.post('/note', as('ann'));
    await answersRightly(site);
    await expect.poll(() => site.reasons('breaker').at(-1)).toBe('open');
    expect(await read(site, 'ann', 1)).toBe('bypass');
  } finally {
    await end();
  }
  await prefetchingWorks(site);
  expect([await read(site, 'ann', 1), await read(site, 'bob', 1)]).toEqual(['miss', 'miss']);
  expect(said(site)).toEqual([]);
});

test('the learned model outlasts a crash', async () => {
  const { server, url, sql } = await database();
  const site = await catchAll({ backend: 'postgres' }, { postgres: url });
  await crowd(site, people('u', 6), ['/home', '/news']);
  await site.worker.prefetch.close();
  // The model's writes do not wait for the log. This commit does, and takes them along.
  await sql('CREATE TABLE flushed ()');
  await site.prefetch.close();
  await server.kill('SIGKILL');
  await server.restart();
  expect(await walk(await site.addWorker(), 'ann', ['/home', '/news'])).toEqual(['miss', 'hit']);
});

test('a lock that holds up invalidations stops hits too', async () => {
  const { url } = await database();
  const site = await notesOn(url, { storeTimeout: '1s' });
  await prefetchingWorks(site);
  await prefetchFor(site, 'ann');
  const locker = new pg.Client(url);
  await locker.connect();
  onTestFinished(() => locker.end());
  await locker.query('BEGIN; LOCK forefetch.token IN SHARE MODE');
  await site.worker.post('/note', as('ann'));
  await read(site, 'ann', 1);
  await expectSaid(site, /locked.*pg_locks/, 2);
  expect(await read(site, 'ann', 1)).toBe('bypass');
  await locker.query('COMMIT');
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
});

test.each(['SYSTEM', 'DATABASE', 'ROLE'])('read-only by ALTER %s', async (scope) => {
  const { name, sql, server, roleUrl } = await database();
  await sql(`GRANT CREATE ON DATABASE ${name} TO ${name}`);
  const alter = async (how) => {
    await query(server.url, `ALTER ${scope} ${scope === 'SYSTEM' ? '' : name} ${how}`);
    await query(server.url, 'SELECT pg_reload_conf()');
  };
  const site = await notesOn(roleUrl, {}, { worker: false });
  const writer = await site.addWorker({ postgres: `${roleUrl}?application_name=writer` });
  await prefetchFor(site, 'ann');
  await alter('SET default_transaction_read_only = on');
  try {
    // But for ALTER SYSTEM, only new connections are read-only: here, the writer's.
    const ends = 'SELECT pg_terminate_backend(pid) FROM pg_stat_activity';
    await query(server.url, `${ends} WHERE application_name = 'writer'`);
    await expect.poll(() => said(site)).not.toEqual([]);
    await writer.post('/note', as('ann'));
    await read(site, 'ann', 1);
    await answersRightly(site);
    await expectSaid(site, /is read-only.*primary/, 2);
  } finally {
    await alter('RESET default_transaction_read_only');
  }
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
});

test('a role with no connection left, and then with a single one', async () => {
  const { name, sql, roleUrl } = await database();
  await sql(`GRANT CREATE ON DATABASE ${name} TO ${name}; ALTER ROLE ${name} CONNECTION LIMIT 0`);
  const site = await alone(roleUrl);
  await answersRightly(site);
  await expectSaid(site, /no connection to spare.*max_connections/);
  await sql(`ALTER ROLE ${name} CONNECTION LIMIT 1`);
  await prefetchingWorks(site);
  // Whichever part asks first gets the one connection, and must share it.
  await sql('SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = $1', [name]);
  await prefetchingWorks(site);
  site.events.length = 0;
  const users = people('user', 30);
  await Promise.all(users.map((user) => site.get('/home', as(user))));
  await site.idle();
  expect(await Promise.all(users.map((user) => read(site, user)))).toEqual(users.map(() => 'hit'));
  expect(site.seen('failed')).toEqual([]);
});

test('max_connections reached', async () => {
  const { url } = await database();
  const others = [];
  const leave = () => Promise.all(others.splice(0).map((client) => client.end()));
  onTestFinished(leave);
  await expect(async () => {
    for (let count = 0; count <= 100; count++) {
      const client = new pg.Client(url);
      await client.connect();
      others.push(client);
    }
  }).rejects.toThrow('too many clients');
  const site = await alone(url);
  await answersRightly(site);
  await expectSaid(site, /no connection to spare/);
  await leave();
  await prefetchingWorks(site);
});

test('a database that is not there yet', async () => {
  const { url, sql } = await database();
  const site = await alone(urlWith(url, { pathname: 'later' }));
  await answersRightly(site);
  await expectSaid(site, /no database of that name.*Create it/);
  await sql('CREATE DATABASE later');
  await prefetchingWorks(site);
});

test.each([
  ['wrong', () => 'wrong'],
  ['missing', () => undefined],
])('a %s password, with no connection left half open', async (_, wrong) => {
  const { server, name, sql } = await database();
  const file = join(server.dir, 'pg_hba.conf');
  writeFileSync(file, `host all ${name} 127.0.0.1/32 md5\n${readFileSync(file, 'utf8')}`);
  await sql(`GRANT CREATE ON DATABASE ${name} TO ${name}; SET password_encryption = 'scram-sha-256';
    ALTER ROLE ${name} PASSWORD 'right'; SELECT pg_reload_conf()`);
  const relay = await startRelay(server.url);
  const { port } = new URL(relay.url);
  let password = wrong;
  const options = { host: '127.0.0.1', port, user: name, database: name };
  const site = await alone(new pg.Pool({ ...options, password: () => password() }));
  await answersRightly(site);
  await expectSaid(site, /refuses the login.*password/);
  await expect.poll(() => relay.open).toBe(0);
  password = () => 'right';
  await prefetchingWorks(site);
});

async function startHeldPrefetch() {
  const db = await database();
  const site = await notesOn(db.url, { storeTimeout: '1s' }, { worker: false });
  const worker = startInstance(site.options);
  await worker.waitFor('working');
  await site.get('/home', as('ann'));
  await worker.waitFor('prefetching');
  return { ...db, site, worker };
}

test('a killed worker’s jobs are reported lost, and who waits for them runs live', async () => {
  const { site, worker, sql } = await startHeldPrefetch();
  const state = async () => (await sql('SELECT state FROM forefetch.entry'))[0].state;
  const waiting = read(site, 'ann');
  await expect.poll(state).toContain('"waited":true');
  worker.kill('SIGKILL');
  const killedAt = performance.now();
  expect(await waiting).toBe('miss');
  expect(performance.now() - killedAt).toBeLessThan(2000);
  await site.idle();
  expect(site.logs).toMatchObject([{ message: expect.stringContaining('a worker stopped') }]);
  expect(await sql('SELECT id FROM forefetch.job')).toEqual([]);
});

test('with the server frozen, close() returns and the process exits', async () => {
  const { server, worker } = await startHeldPrefetch();
  server.freeze();
  try {
    worker.kill('SIGUSR2');
    await worker.waitFor('undelivered');
    expect(await worker.stop({ grace: 9000 }), worker.output).toEqual({ code: 0, signal: null });
  } finally {
    server.thaw();
  }
  expect(worker.stdout).toContain('closed\n');
  expect(worker.stderr).toContain('an invalidation was not delivered');
});
