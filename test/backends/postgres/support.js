import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { createPrefetch } from 'forefetch';
import pg from 'pg';
import { beforeAll, expect, onTestFinished } from 'vitest';
import { startPostgres } from '../../support/postgres.js';
import { run, startNode } from '../../support/process.js';
import { startNotes } from '../faults/notes.js';

const INSTANCE = fileURLToPath(new URL('../faults/fixtures/instance.js', import.meta.url));

export const urlWith = (url, parts) => Object.assign(new URL(url), parts).href;

/** Runs SQL on a connection of its own, and gives the rows of the last statement. */
export async function query(url, text, values) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return [await client.query(text, values)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/** One server for a file's tests. `database()` makes a new database on it, and a role of that name. */
export function fileServer(settings) {
  const shared = {};
  let count = 0;
  beforeAll(async () => {
    const all = { fsync: 'off', ...settings };
    shared.server = await startPostgres({ settings: all, programs: process.env.POSTGRES_PROGRAMS });
    return () => shared.server.stop();
  });
  shared.database = async () => {
    const { server } = shared;
    const name = `db${++count}`;
    await query(server.url, `CREATE DATABASE ${name}`);
    await query(server.url, `CREATE ROLE ${name} LOGIN PASSWORD 'right'`);
    const url = urlWith(server.url, { pathname: name });
    const roleUrl = urlWith(url, { username: name, password: 'right' });
    return { server, name, url, roleUrl, sql: (...args) => query(url, ...args) };
  };
  return shared;
}

/** The notes app, with its tables in the schema "forefetch". */
export const notesOn = (postgres, options, setup) =>
  startNotes(
    { postgres, prefix: 'forefetch', storeTimeout: '5s', deadline: '30s', ttl: '5m', ...options },
    { backend: 'postgres', ...setup },
  );

/** One instance, which is also the worker. It does not wait for the database. */
export async function alone(postgres, options) {
  const create = (given) => ({ ...createPrefetch(given), ready: async () => undefined });
  const site = await notesOn(postgres, options, { worker: false, create });
  site.prefetch.startWorker().catch(() => undefined);
  return site;
}

/** A worker process whose prefetches never end. */
export function startInstance(options) {
  const child = startNode([INSTANCE, JSON.stringify({ ...options, logger: undefined })]);
  onTestFinished(() => child.stop({ grace: 0 }));
  return child;
}

export async function program({ server, url }, name, ...args) {
  const result = await run(server.bin(name), [...args, '--dbname', url]);
  expect(result.code, result.output).toBe(0);
  return result;
}

export const psql = (db, file, ...flags) =>
  program(db, 'psql', '-X', '-q', ...flags, '--file', file);

/** What has been logged about PostgreSQL itself. */
export const said = ({ logs }) =>
  logs.filter(({ fields }) => fields.code === 'postgres').map(({ message }) => message);

/** Each of the site's instances names the cause once, and the dashboard shows it. */
export async function expectSaid(site, pattern, instances = 1) {
  const once = Array(instances).fill(expect.stringMatching(pattern));
  await expect.poll(() => said(site)).toEqual(once);
  const { problems } = await site.prefetch.stats();
  expect(problems.map(({ message, cure }) => `${message} ${cure}`)).toContainEqual(once[0]);
}

/** A relay that holds each answer for `delay` ms, and lists in `sent` what clients send. */
export async function startRelay(url) {
  const relay = { delay: 0, sent: [], open: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true });
    relay.open += 1;
    near.on('close', () => (relay.open -= 1));
    for (const socket of [near, far])
      socket.on('error', () => undefined).on('close', () => (near.destroy(), far.destroy()));
    near.on('data', (bytes) => (relay.sent.push(bytes.toString('latin1')), far.write(bytes)));
    far.on('data', (bytes) => {
      if (relay.delay === 0) return near.write(bytes);
      far.pause();
      setTimeout(() => (near.write(bytes), far.resume()), relay.delay);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(relay, { url: urlWith(url, { port: server.address().port }) });
}
