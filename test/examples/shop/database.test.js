import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest';
import { openDatabase } from '../../../examples/shop/database.js';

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

function count(table) {
  const db = openDatabase(file);
  onTestFinished(() => db.close());
  return db.get(`SELECT count(*) n FROM ${table}`).n;
}

test('two processes that start together seed once and lose no write', async () => {
  const write = `for (let i = 0; i < 100; i++) {
    db.run('INSERT INTO sessions VALUES (?, 0, 0)', process.pid + ':' + i);
  }`;
  await Promise.all([inAnotherProcess(write), inAnotherProcess(write)]);

  expect(count('users')).toBe(3);
  expect(count('sessions')).toBe(200);
});

test('a process killed in a transaction neither wedges the file nor changes it', async () => {
  const killed = inAnotherProcess(`db.transaction(() => {
    db.run('DELETE FROM orders');
    process.kill(process.pid, 'SIGKILL');
  });`);
  await expect(killed).rejects.toMatchObject({ signal: 'SIGKILL' });

  expect(existsSync(`${file}.lock`)).toBe(true);
  expect(count('orders')).toBe(75);
});
