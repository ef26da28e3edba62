import { connect, createServer } from 'node:net';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { listen } from '../support/http.js';
import { gate } from '../support/site.js';
import { copyOfPg } from './copy-of-pg.js';
import { createDatabase, openPool, startTracked } from './support.js';

export const SCHEMA = /* sql */ `
CREATE TABLE users (id int PRIMARY KEY, name text, seen int DEFAULT 0);
CREATE TABLE posts (id int PRIMARY KEY, title text);
INSERT INTO users VALUES (7, 'ann'), (8, 'bob');
INSERT INTO posts VALUES (1, 'first');`;

export const NAME = 'SELECT name FROM users WHERE id = $1';
export const rename = (name) => `UPDATE users SET name = '${name}' WHERE id = 7`;

const unwatched = copyOfPg();

/**
 * A TCP relay whose answers take `delay` milliseconds. After `hold()`, they wait until its result is
 * called. `watch()` is called for each connection, and gives a function that sees what that sends.
 */
export async function startLink(target, { delay = 0, watch } = {}) {
  const url = new URL(target);
  const address = { host: url.hostname, port: Number(url.port), noDelay: true };
  const sockets = [];
  const link = { delay, waiting: 0 };
  let opened;
  const server = createServer({ noDelay: true }, (client) => {
    const [upstream, see] = [connect(address), watch?.()];
    let passed;
    const pass = (work) => {
      const due = link.delay && new Promise((resolve) => setTimeout(resolve, link.delay));
      link.waiting += 1;
      passed = Promise.all([passed, due, opened]).then(() => (link.waiting--, work()));
    };
    sockets.push(client, upstream);
    for (const socket of [client, upstream]) socket.on('error', () => undefined);
    client.on('data', (bytes) => (see?.(bytes), upstream.write(bytes)));
    client.on('close', () => upstream.end());
    upstream.on('data', (bytes) => pass(() => client.write(bytes)));
    upstream.on('close', () => pass(() => client.end()));
  });
  url.port = (await listen(server)).address().port;
  const cut = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  onTestFinished(cut);
  function hold() {
    const held = gate();
    opened = held.pass();
    return Object.assign(() => held.open(), { letLaterPass: () => (opened = undefined) });
  }
  return Object.assign(link, { url: url.href, hold, cut });
}

/** A link to a database. `queries` counts the app's that reach it, and not the engine's own. */
export async function startCounted(target, delay) {
  const watch = () => {
    let [rest, isApp] = [Buffer.alloc(0)];
    return (bytes) => {
      if (isApp === undefined) return void (isApp = !bytes.includes('application_name\0forefetch'));
      rest = Buffer.concat([rest, bytes]);
      while (rest.length >= 5 && rest.length > rest.readInt32BE(1)) {
        if (isApp && 'QS'.includes(String.fromCharCode(rest[0]))) link.queries += 1;
        rest = rest.subarray(1 + rest.readInt32BE(1));
      }
    };
  };
  const link = Object.assign(await startLink(target, { delay, watch }), { queries: 0 });
  /** How many queries `work` sends. */
  link.cost = async (work) => {
    const before = link.queries;
    await work();
    return link.queries - before;
  };
  /** Runs `read` until it sends none, and resolves with that answer. */
  link.reused = async (read) => {
    let answer;
    const cost = () => link.cost(async () => (answer = await read()));
    await expect.poll(cost, { interval: 2 }).toBe(0);
    return answer;
  };
  return link;
}

/** Runs a statement as another program does. */
export async function behindTheBack(url, text) {
  const client = new unwatched.Client(url);
  await client.connect();
  return client.query(text).finally(() => client.end());
}

/** An app with `reuse`. Its database is further away than a shared back end, or no check would pay. */
export async function startReusing({ backend = 'embedded', schema = '', track, ...options } = {}) {
  const direct = await createDatabase(SCHEMA + schema);
  const link = await startCounted(direct, backend === 'embedded' ? 0 : 20);
  const setup = { backend, framework: 'express' };
  const site = await startTracked(setup, { drivers: [pg], reuse: true, ...track }, options);
  const pool = openPool(link.url);
  const { cost, reused } = link;
  const rows =
    (text, values, on = pool) =>
    async () =>
      (await on.query(text, values)).rows;

  async function connection(config) {
    const client = new pg.Client({ connectionString: link.url, ...config });
    await client.on('error', () => undefined).connect();
    onTestFinished(() => client.end());
    return client;
  }

  return {
    ...{ ...site, link, direct, pool, cost, reused, rows, connection },
    name: rows(NAME, [7]),
    outside: (text) => behindTheBack(direct, text),
    stats: async () => (await site.prefetch.stats()).reuse,
    /** Opens connections, so that reads which are asked for together start together. */
    async widen(count) {
      const clients = await Promise.all(Array.from({ length: count }, () => pool.connect()));
      for (const client of clients) client.release();
    },
    /** Every run of `read` reaches the database, while another read is reused. */
    async expectNever(read, label) {
      await reused(rows('SELECT id FROM users WHERE id = 8'));
      for (let run = 0; run < 4; run++) expect(await cost(read), label).toBe(1);
    },
  };
}
