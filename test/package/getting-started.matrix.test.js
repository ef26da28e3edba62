// Runs every code block of the README and of the getting-started page, in order and as written.
// A block of a kind that the reader does not know fails the test.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, inject, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { postgresFolder } from '../support/postgres-binary.js';
import { INSTALL_MS } from './installed.js';
import { openPage, shell, startCommand } from './reader.js';

const HIT = 'Cache-Status: forefetch; hit';
const SUITE_LINE = /^(npm (?:run )?test\S*).*\n/gm;
const START_LINE = /^npm start\b.*\n/m;

/** The environment of a terminal that has psql and an empty database. */
async function withDatabase() {
  const url = new URL(inject('postgresUrl'));
  const PATH = `${process.env.PATH}${delimiter}${await postgresFolder()}`;
  const admin = (sql) => shell(root, `psql ${inject('postgresUrl')} -c '${sql}'`, { PATH });
  const name = `manual_${randomUUID().replaceAll('-', '')}`;
  await admin(`create database ${name}`);
  onTestFinished(() => admin(`drop database ${name} with (force)`));
  url.pathname = name;
  return { PATH, DATABASE_URL: url.href };
}

/** What the README's lines take for granted. */
const appAround = (lines, port) => `// app.js
import express from 'express';
const app = express();
const auth = (req, res, next) => next();
const showPost = async (req, res) => res.json((await pool.query('select * from posts')).rows);
${lines}
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
await pool.query('create table posts (id int)');
app.post('/posts', async (req, res) => res.json(await pool.query('insert into posts values (1)')));
app.listen(${port}, '127.0.0.1', () => console.log('Listening'));
`;

test('README.md works as written', { timeout: INSTALL_MS }, async () => {
  const reader = await openPage('README.md', await withDatabase());
  const [lines, ...commands] = reader.blocks;

  // A suite cannot run itself. Its command must be the one that CI runs.
  const suitesIn = (text) => Array.from(text.matchAll(SUITE_LINE), ([, command]) => command);
  const ci = fs.readFileSync(join(root, '.ci/run'), 'utf8');
  expect(commands.flatMap(({ code }) => suitesIn(code))).toEqual(suitesIn(ci));

  const seen = [];
  for (const { language, code } of commands) {
    const rest = code.replace(SUITE_LINE, '').replace(START_LINE, '');
    seen.push(await reader.follow({ language, code: rest }));
  }
  expect(seen[0]).toMatch(/^Total wait +\d+ ms +\d+ ms$/m);

  const [start] = START_LINE.exec(commands[0].code);
  const shop = await startCommand(start, 'http://', reader.folder, { PORT: '0' });
  expect((await fetch(/http:\/\/[\w.]+:\d+/.exec(shop.output)[0])).status).toBe(200);
  await shop.stop();

  reader.write(appAround(lines.code, reader.port));
  await reader.start('node app.js');
  const posts = `http://127.0.0.1:${reader.port}/posts`;
  const read = async () => {
    const response = await fetch(`${posts}/1`, { headers: { authorization: 'Bearer ann' } });
    return [response.headers.get('cache-status'), await response.json()];
  };
  await expect.poll(read).toEqual(['forefetch; hit', []]);
  await fetch(posts, { method: 'POST', headers: { authorization: 'Bearer bob' } });
  expect((await read())[1]).toEqual([{ id: 1 }]);
});

test(
  'docs/getting-started.md has each outcome that it claims',
  { timeout: INSTALL_MS },
  async () => {
    const env = await withDatabase();
    const reader = await openPage('docs/getting-started.md', env);
    const psql = (sql) => shell(root, `psql "$DATABASE_URL" -c "${sql}"`, env);
    const send = (path, login, method) =>
      fetch(`http://127.0.0.1:${reader.port}${path}`, {
        method,
        headers: { authorization: `Basic ${btoa(login)}` },
      });
    const dashboard = async (query = '') =>
      (await send(`/admin/prefetch${query}`, 'bob:secret')).text();
    const stats = async () => JSON.parse(await dashboard('?format=json'));
    const proof = async () =>
      (await stats()).routes.find(({ route }) => route === '/orders/:id')?.proof;

    const blocks = [...reader.blocks];
    /** Follows the page up to the next block that holds `text`, or to its end. */
    async function followUpTo(text) {
      const count = text ? blocks.findIndex(({ code }) => code.includes(text)) : blocks.length;
      expect(count).toBeGreaterThan(0);
      const seen = [];
      for (const block of blocks.splice(0, count)) seen.push(await reader.follow(block));
      return seen.flat();
    }

    // The app works before forefetch.
    await followUpTo('npm pack');
    await reader.start('node app.js');
    expect(await (await send('/orders/1', 'ann:secret')).json()).toMatchObject({ id: 1 });

    await followUpTo('+  track:');
    await expect.poll(proof).toMatchObject({ withheld: 1, hitRate: 0.5, mismatches: 1 });
    expect(await dashboard()).toContain('$.product.price');
    expect((await send('/admin/prefetch', 'ann:secret')).status).toBe(403);

    // identify: a write with Ann's other key drops the entry of her first.
    await psql("insert into users values ('ann', 'phone', true)");
    const annsOutcome = async () =>
      (await send('/orders/1', 'ann:secret')).headers.get('cache-status');
    expect(await annsOutcome()).toContain('detail=shadow');
    expect((await send('/products/1/raise', 'ann:phone', 'POST')).status).toBe(204);
    expect(await annsOutcome()).toBe('forefetch; fwd=miss');

    // track: the entry that follows Bob's write is right.
    await followUpTo("-  mode: 'shadow'");
    expect(await annsOutcome()).toContain('detail=shadow');
    await expect.poll(proof).toMatchObject({ compared: 1, mismatches: 0 });
    expect(reader.server.output).toBe('Listening\n');

    expect(await followUpTo('# rules/')).toContain(HIT);
    // The limiter has counted the page's 15 requests and this one, and no prefetch.
    const limited = await send('/orders/1', 'ann:secret');
    expect(limited.headers.get('x-ratelimit-remaining')).toBe('84');
    expect((await stats()).reuse.reused).toBeGreaterThan(0);

    // reuse: the guest's miss is made without a query, so it does not see what psql wrote.
    await psql('update products set price = 1');
    const guests = await fetch(`http://127.0.0.1:${reader.port}/products/1?new`);
    expect(guests.headers.get('cache-status')).toBe('forefetch; fwd=miss');
    expect(await guests.json()).toEqual({ id: 1, price: 43 });
    // Authentication does see it.
    expect((await send('/orders/1', 'ann:phone')).status).toBe(200);
    await psql("delete from users where api_key = 'phone'");
    expect((await send('/orders/1', 'ann:phone')).status).toBe(401);
    expect(reader.server.output).toBe('Listening\n');

    expect((await followUpTo()).at(-1)).toBe(HIT);
    expect(reader.server.output).toBe('Listening\n');
  },
);
