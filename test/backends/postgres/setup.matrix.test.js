import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run, runNode } from '../../support/process.js';
import { SECRET } from '../../support/site.js';
import { answersRightly, prefetchFor, prefetchingWorks, read, RULES } from '../faults/notes.js';
import { alone, expectSaid, fileServer, notesOn, program, psql, said } from './support.js';
import { startInstance } from './support.js';

const CLI = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url));
const STRICTLY = ['--set', 'ON_ERROR_STOP=1'];
const { database } = fileServer();

function scratch(name) {
  const dir = mkdtempSync(join(tmpdir(), 'forefetch-postgres-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  return join(dir, name);
}

async function ready(url, options) {
  const site = await notesOn(url, options, { worker: false });
  await site.prefetch.startWorker();
  return site;
}

const tablesOf = async ({ sql }) => {
  const rows = await sql("SELECT tablename FROM pg_tables WHERE schemaname = 'forefetch'");
  return rows.map(({ tablename }) => `forefetch.${tablename}`).join();
};

describe('set-up', () => {
  test('ten processes start at once', async () => {
    const { url, sql } = await database();
    const options = { postgres: url, secret: SECRET, rules: RULES, storeTimeout: '30s' };
    // They are held at the set-up's lock until all ten have found no tables.
    const waiting = "SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted";
    const held = sql(`SELECT pg_advisory_lock(hashtext('forefetch'), hashtext('forefetch'));
      DO $$ BEGIN FOR i IN 1 .. 800 LOOP
        EXIT WHEN (SELECT count(*) FROM (${waiting}) w) >= 10; PERFORM pg_sleep(0.05);
      END LOOP; END $$; ${waiting}`);
    const children = Array.from({ length: 10 }, () => startInstance(options));
    expect((await held).length).toBeGreaterThanOrEqual(10);
    await Promise.all(children.map((child) => child.waitFor('working')));
    expect(children.map(({ stderr }) => stderr).join('')).not.toContain('PostgreSQL');
    expect(await sql('SELECT * FROM forefetch.schema_version')).toEqual([{ version: 1 }]);
  });

  test('a newer schema is left alone, whether it comes while running or before', async () => {
    const db = await database();
    const site = await ready(db.url);
    await prefetchFor(site, 'ann');
    await db.sql('UPDATE forefetch.schema_version SET version = 2; DROP TABLE forefetch.part');
    await expectSaid(site, /later release.*Upgrade/);
    const contents = async () => [await tablesOf(db), await db.sql('TABLE forefetch.token')];
    const before = await contents();
    const later = await alone(db.url);
    for (const each of [site, later]) await answersRightly(each);
    await expectSaid(later, /later release/);
    expect(await contents()).toEqual(before);
  });

  test('a role that may not create tables is told the command, which works', async () => {
    const db = await database();
    const site = await alone(db.roleUrl, { prefix: 'Shop:eu' });
    await answersRightly(site);
    await expectSaid(site, /create the tables.*npx forefetch sql/);
    const args = /"npx forefetch (.*?)"/.exec(said(site)[0])[1].split(' ');
    const file = scratch('setup.sql');
    writeFileSync(file, (await runNode([CLI, ...args])).stdout);
    await psql(db, file, ...STRICTLY);
    await prefetchingWorks(site);
    expect((await site.prefetch.stats()).problems).toEqual([]);
  });

  test('a role that owns an empty schema needs no more', async () => {
    const { name, sql, roleUrl } = await database();
    await sql(`CREATE SCHEMA forefetch AUTHORIZATION ${name}`);
    await prefetchingWorks(await alone(roleUrl));
  });

  test('an app’s own table in the schema is not touched, and the clash is explained', async () => {
    const { url, sql } = await database();
    await sql('CREATE SCHEMA forefetch; CREATE TABLE forefetch.migration AS SELECT 7 AS version');
    const site = await alone(url);
    await expectSaid(site, /schema "forefetch".*another "prefix"/);
    expect(await sql('TABLE forefetch.migration')).toEqual([{ version: 7 }]);
  });

  test('prefixes, however odd or alike, do not meet', async () => {
    const { url, sql } = await database();
    const long = 'x'.repeat(70);
    const sites = [];
    for (const prefix of ['public', 'Public', 'a:b/c', 'a/b:c', `${long}1`, `${long}2`, 'pg_1'])
      sites.push(await ready(url, { prefix }));
    for (const site of sites) await prefetchFor(site, 'ann');
    for (const site of sites) {
      expect(await read(site, 'ann')).toBe('hit');
      await site.prefetch.clear();
    }
    expect(await sql("SELECT FROM pg_tables WHERE schemaname = 'public'")).toEqual([]);
  });
});

test.each([
  ['the schema', () => 'SCHEMA forefetch'],
  ['every table', async (db) => `TABLE ${await tablesOf(db)}`],
  ['one table', () => 'TABLE forefetch.url_mark'],
])('with %s dropped while running, all is made anew', async (_, what) => {
  const db = await database();
  const site = await ready(db.url);
  await prefetchFor(site, 'ann');
  await site.prefetch.invalidate({ urls: ['/no*'] });
  await db.sql(`DROP ${await what(db)} CASCADE`);
  await answersRightly(site);
  await prefetchingWorks(site);
  expect(await read(site, 'ann')).toBe('miss');
  expect(said(site)).toEqual([expect.stringMatching(/has lost tables.*made anew/)]);
});

describe('no invalidated entry comes back', () => {
  /** Saves while ann has an entry, invalidates it, and restores. */
  async function expectGone(db, save, restore, running) {
    let site = await ready(db.url);
    await prefetchFor(site, 'ann');
    await save();
    await site.prefetch.invalidate({ tags: ['note-ann'] });
    if (!running) await site.prefetch.close();
    await restore();
    if (!running) site = await ready(db.url);
    await prefetchingWorks(site);
    expect(await read(site, 'ann')).toBe('miss');
  }

  describe.each([
    ['running', true],
    ['stopped', false],
  ])('with the app %s', (_, running) => {
    test('from a dump with --clean, whose restore meets no error', async () => {
      const [db, file] = [await database(), scratch('dump.sql')];
      const save = async () => {
        const { stdout } = await program(db, 'pg_dump', '--clean');
        // The app's own tables would take a while too.
        writeFileSync(file, stdout.replace(/^CREATE SCHEMA/m, 'SELECT pg_sleep(0.8);\n$&'));
      };
      await expectGone(db, save, () => psql(db, file, ...STRICTLY), running);
    });

    test('from a dump of the data alone', async () => {
      const [db, file] = [await database(), scratch('dump.sql')];
      const save = async () => {
        const { stdout } = await program(db, 'pg_dump', '--data-only');
        writeFileSync(file, `TRUNCATE ${await tablesOf(db)};\n${stdout}`);
      };
      await expectGone(db, save, () => psql(db, file, '-1', ...STRICTLY), running);
    });
  });

  test('from a copy of the data folder', async () => {
    const [db, copy] = [await database(), scratch('data')];
    const { server } = db;
    const whileDown = async (work) => {
      await server.shutdown();
      await work();
      await server.restart();
    };
    const site = await ready(db.url);
    await prefetchFor(site, 'ann');
    await whileDown(() => run('cp', ['-a', server.dir, copy]));
    await prefetchingWorks(site);
    await site.prefetch.clear();
    await whileDown(
      () => (rmSync(server.dir, { recursive: true }), run('cp', ['-a', copy, server.dir])),
    );
    expect(await db.sql('SELECT FROM forefetch.entry WHERE body IS NOT NULL')).toHaveLength(1);
    await prefetchingWorks(site);
    expect(await read(site, 'ann')).toBe('miss');
  });
});

test('without pg, the error gives the command that installs it', async () => {
  const hide = scratch('hide-pg.cjs');
  writeFileSync(
    hide,
    `const Module = require('node:module');
     const resolve = Module._resolveFilename;
     Module._resolveFilename = (name, ...rest) => resolve(name === 'pg' ? './absent' : name, ...rest);`,
  );
  const { url } = await database();
  const env = { PREFETCH_POSTGRES_URL: url, PREFETCH_SECRET: SECRET };
  const { code, stderr } = await runNode(['--require', hide, CLI, 'clear', '--all'], { env });
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining('npm install pg')]);
});
