import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Database from 'libsql';
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../../examples/shop/client.js';
import { openDatabase } from '../../../examples/shop/database.js';
import { ACCOUNTS, seed } from '../../../examples/shop/seed.js';
import { createShop } from '../../../examples/shop/shop.js';

const SHOP = new URL('../../../examples/shop/', import.meta.url);
let folder, file;

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'forefetch-database-'));
  file = join(folder, 'shop.sqlite');
});

afterEach(() => rmSync(folder, { recursive: true }));

function inAnotherProcess(code) {
  const program = `
    import { openDatabase } from ${JSON.stringify(`${SHOP}database.js`)};
    import { seed } from ${JSON.stringify(`${SHOP}seed.js`)};
    const db = openDatabase(process.argv[1]);
    seed(db);
    ${code}`;
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', program, file]);
}

function open() {
  const db = openDatabase(file);
  onTestFinished(() => db.close());
  return db;
}

const count = (table) => open().get(`SELECT count(*) n FROM ${table}`).n;

test('two processes that start together seed once and lose no write', async () => {
  const write = `for (let i = 0; i < 100; i++) {
    db.run('INSERT INTO sessions VALUES (?, 0, 0)', process.pid + ':' + i);
  }`;
  await Promise.all([inAnotherProcess(write), inAnotherProcess(write)]);

  expect(count('users')).toBe(3);
  expect(count('sessions')).toBe(200);
});

test('the shop opens its data after a SIGKILL in mid-write', async () => {
  // The write is larger than SQLite's page cache, so part of it has reached the disk.
  const killed = inAnotherProcess(`
    db.run("UPDATE users SET avatar = x'01'");
    db.transaction(() => {
      db.run('DELETE FROM orders');
      db.run('UPDATE users SET avatar = zeroblob(4000000)');
      process.kill(process.pid, 'SIGKILL');
    });`);
  await expect(killed).rejects.toMatchObject({ signal: 'SIGKILL' });
  expect(statSync(`${file}-wal`).size).toBeGreaterThan(4_000_000);

  const shop = createShop({ database: file, delay: 0 });
  onTestFinished(() => shop.close());
  const client = createClient(await shop.listen());
  await client.send('POST', '/api/session', ACCOUNTS.shopper);
  expect((await client.get('/api/profile')).body.data.avatar.bytes).toBe(1);
  expect([count('orders'), count('sessions')]).toEqual([75, 1]);
  expect(open().all('PRAGMA integrity_check')).toEqual([{ integrity_check: 'ok' }]);
});

test('a write that found the file locked does not keep later ones from committing', () => {
  const db = open();
  seed(db);
  db.exec('PRAGMA busy_timeout = 0');
  const other = new Database(file);
  onTestFinished(() => other.close());

  other.exec('BEGIN IMMEDIATE');
  expect(() => db.run('DELETE FROM comments')).toThrow('locked');
  other.exec('COMMIT');
  db.run('DELETE FROM orders');
  expect(count('orders')).toBe(0);
});

test.for([
  [null, null],
  [undefined, null],
  [true, 1],
  [1.5, 1.5],
  [Buffer.from('ab'), Buffer.from('ab')],
])('a lone parameter %o is read back as %o', ([given, value]) => {
  expect(open().get('SELECT ? value', given)).toEqual({ value });
});

test('misuse throws and leaves the process running', () => {
  const db = open();
  expect(() => db.get('SELECT ?', {})).toThrow('cannot store this object');
  db.close();
  expect(() => db.get('SELECT ?', 1)).toThrow('is closed');
  expect(() => db.run('DELETE FROM orders')).toThrow('is closed');
});
