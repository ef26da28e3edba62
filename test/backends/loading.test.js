import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { MemoryDatabase } from '../../src/backends/memory/database.js';
import { as } from '../support/http.js';
import { runNode } from '../support/process.js';
import { optionsFor } from '../support/site.js';
import { journey, prefetchFor, read, startNotes } from './faults/notes.js';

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
  expect(stdout).not.toMatch(/\b(bullmq|ioredis|pg|libsql|mongodb)\/|backends.(redis|sql)\//);
});

test('an invalidation that is made while the back end loads is delivered at once', async () => {
  const options = { ...optionsFor('sqlite'), storeTimeout: '5s' };
  const site = await startNotes(options, { backend: 'sqlite' });
  await prefetchFor(site, 'ann');
  const starting = createPrefetch(options);
  onTestFinished(() => starting.close());
  await starting.invalidate({ tags: ['notes'] });
  expect(await read(site, 'ann')).toBe('miss');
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
