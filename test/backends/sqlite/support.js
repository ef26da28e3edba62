// Processes of the notes app on one SQLite file.
import { randomUUID } from 'node:crypto';
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Libsql from 'libsql';
import { expect, onTestFinished } from 'vitest';
import { as, clientOf } from '../../support/http.js';
import { run, startNode } from '../../support/process.js';
import { SECRET } from '../../support/site.js';
import { PATIENT, RULES } from '../faults/notes.js';

export function startFixture(name, ...args) {
  const child = startNode([
    fileURLToPath(new URL(`fixtures/${name}.js`, import.meta.url)),
    ...args,
  ]);
  onTestFinished(() => child.stop({ grace: 0 }));
  return child;
}

export function clientAt(port) {
  const client = clientOf(Number(port));
  const trigger = async (path, headers) => {
    expect((await client.get(path, headers)).status).toBe(200);
    await client.get('/idle');
  };
  return { ...client, trigger };
}

/** A folder for one test. `path` is the SQLite file, alone in `folder`; `start` runs a process on it. */
export function newHost() {
  const root = mkdtempSync(join(tmpdir(), 'forefetch-sqlite-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const [folder, truth] = [join(root, 'data'), join(root, 'truth')];
  for (const each of [root, folder, truth]) {
    mkdirSync(each, { recursive: true });
    chmodSync(each, 0o777);
  }
  const path = join(folder, 'cache.db');
  const common = { sqlite: path, prefix: 'forefetch', secret: SECRET, rules: RULES };
  const spawn = (options) =>
    startFixture('app', JSON.stringify({ ...common, storeTimeout: '3s', truth, ...options }));

  async function start(options) {
    const child = spawn(options);
    const [, port] = await child.waitFor(/^port (\d+)/);
    return { ...clientAt(port), child, kill: () => (child.kill('SIGKILL'), child.exited) };
  }
  const startTwo = (options) => Promise.all([start(options), start(options)]);
  return { root, folder, truth, path, spawn, start, startTwo };
}

/** Reads the user's note from a route whose entries last, checks it, and gives the outcome. */
export async function readCached(app, user, version = 0) {
  const response = await app.get(`/cached/${user}`, as(user));
  expect([response.status, response.json]).toEqual([200, { user, version }]);
  return response.outcome;
}

export const untilCached = (app, user, version = 0) =>
  // Unlike expect.poll, a wrong answer is not tried again.
  retry(async () => (await readCached(app, user, version)) === 'hit');

async function retry(attempt) {
  const end = Date.now() + PATIENT.timeout;
  while (!(await attempt())) {
    expect(Date.now(), 'no hit came').toBeLessThan(end);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

/** Resolves once what one process prefetches is a hit in the other. */
export const untilShared = (one, other = one) =>
  retry(async () => {
    const user = randomUUID();
    await one.trigger('/home', as(user));
    const { json, outcome } = await other.get('/note', as(user));
    expect(json).toEqual({ user, version: 0 });
    return outcome === 'hit';
  });

/** The process logs this cause and cure once, and no other. */
export async function expectSaidOnce({ child }, pattern) {
  await child.waitFor(pattern);
  expect(child.stdout.match(/^log .*The SQLite file.*/gm)).toEqual([
    expect.stringMatching(pattern),
  ]);
  expect(child.stderr).toBe('');
}

export const descriptorsOf = ({ child }) => readdirSync(`/proc/${child.pid}/fd`).length;

export async function tool(command, ...args) {
  const { code, output } = await run(command, args);
  expect(code, output).toBe(0);
}

/** Prepares no statement, so the file is closed at once. */
export function exec(path, sql) {
  const db = new Libsql(path, { timeout: 10_000 });
  try {
    db.exec(sql);
  } finally {
    db.close();
  }
}

/** Moves all of the log into the file. */
export const checkpoint = (path) => exec(path, 'PRAGMA wal_checkpoint(TRUNCATE)');
