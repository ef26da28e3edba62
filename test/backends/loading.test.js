import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { GuardedStore } from '../../src/backends/guard.js';
import { MemoryDatabase } from '../../src/backends/memory/database.js';
import { Probe } from '../../src/testing/probe.js';
import { as } from '../support/http.js';
import { MemoryStore } from '../support/memory-store.js';
import { runNode } from '../support/process.js';
import { gate, optionsFor } from '../support/site.js';
import { journey, read, startNotes } from './faults/notes.js';

const LIST_IMPORTS = `
import { register } from 'node:module';
register('data:text/javascript,import fs from "node:fs"; export const load = (url, context, next) => (fs.writeSync(1, url + "\\\\n"), next(url, context))');
const { createPrefetch } = await import('forefetch');
const prefetch = createPrefetch();
await prefetch.ready();
await prefetch.close();`;

test('an embedded engine imports no other back end, and no driver', async () => {
  const { code, stdout } = await runNode(['--input-type=module', '-e', LIST_IMPORTS]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/backends.memory.database/);
  expect(stdout).not.toMatch(
    /node_modules\/(bullmq|ioredis|pg|libpg-query|libsql|mongodb|mysql2|node-sql-parser)\/|backends.(redis|sql|mongodb)\//,
  );
});

test('a write’s invalidation waits for a store that is still loading, and is not owed', async () => {
  const probe = new Probe(new MemoryStore());
  await probe.fill();
  let load;
  const guard = new GuardedStore(new Promise((resolve) => (load = resolve)), { timeout: 30_000 });
  onTestFinished(() => guard.close());
  const invalidating = guard.invalidate({ all: false, tokens: [probe.token], urlMarks: [] });
  load(probe.store);
  await invalidating;
  expect(await probe.see('peek')).toBe('miss invalidated');
});

test('so does one that comes when the store has been loaded, but has yet to answer', async () => {
  const probe = new Probe(new MemoryStore());
  await probe.fill();
  const connecting = gate();
  probe.store.ping = connecting.pass;
  const guard = new GuardedStore(probe.store, { timeout: 30_000 });
  onTestFinished(() => guard.close());
  const invalidating = guard.invalidate({ all: false, tokens: [probe.token], urlMarks: [] });
  connecting.open();
  await invalidating;
  expect(await probe.see('peek')).toBe('miss invalidated');
});

test('a back end that cannot be opened says so, and requests run live', async () => {
  const create = (given) => ({ ...createPrefetch(given), ready: async () => undefined });
  const redis = { options: {}, duplicate: () => expect.fail('no copies') };
  const site = await startNotes({ redis }, { worker: false, create });
  await expect
    .poll(() => site.logs[0]?.message)
    .toMatch(/Redis could not be opened, so requests run live: no copies/);
  expect(await read(site, 'ann')).toBe('bypass');
});

test.each(['redis', 'sqlite'])('an engine on %s can be closed while it loads', async (backend) => {
  const script = `import { createPrefetch } from 'forefetch';
    await createPrefetch(${JSON.stringify(optionsFor(backend))}).close();`;
  const result = await runNode(['--input-type=module', '-e', script]);
  expect(result).toMatchObject({ code: 0, stdout: '', stderr: '' });
});

/** As a user's would be: it answers later, and is given only text and bytes. */
function ownDatabase(rows = new MemoryDatabase(2 ** 24)) {
  const database = { ledger: rows.ledger, now: rows.now, close: async () => undefined };
  for (const name of ['ping', 'read', 'write', 'invalidate', 'writePart', 'readPart'])
    database[name] = async (...args) => rows[name](...args);
  return database;
}

test('a database of the user’s own is a whole back end, which engines share', async () => {
  const database = ownDatabase();
  const site = await startNotes({ database, sqlite: undefined }, { backend: 'sqlite' });
  await journey(site);
  database.read = () => Promise.reject(new Error('down'));
  expect((await site.get('/note', as('bob'))).outcome).toBe('bypass');
});
