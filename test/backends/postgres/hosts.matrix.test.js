// Databases as their owners have set them up.
import { chownSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { setupScript } from '../../../src/backends/sql/postgres/setup.js';
import { startPostgres } from '../../support/postgres.js';
import { run, runNode } from '../../support/process.js';
import { SECRET } from '../../support/site.js';
import { answersRightly, journey, owned, prefetchingWorks } from '../faults/notes.js';
import { alone, expectSaid, fileServer, notesOn, program, query, urlWith } from './support.js';

const TRACED = fileURLToPath(new URL('fixtures/traced.js', import.meta.url));
const { database } = fileServer({ wal_level: 'logical', wal_retrieve_retry_interval: '100ms' });

test('under a publication FOR ALL TABLES no tables are made, and the manual’s cure keeps the replica going', async () => {
  const [db, replica] = [await database(), await database()];
  for (const { sql } of [db, replica]) await sql('CREATE TABLE orders (id int PRIMARY KEY)');
  await db.sql('CREATE PUBLICATION everything FOR ALL TABLES');
  await db.sql("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')");
  await replica.sql(`CREATE SUBSCRIPTION copy CONNECTION '${db.url}' PUBLICATION everything
    WITH (create_slot = false)`);
  const site = await alone(db.url);
  await expectSaid(site, /FOR ALL TABLES.*database of its own.*forefetch sql/);
  await answersRightly(site);
  expect(await db.sql("SELECT FROM pg_namespace WHERE nspname = 'forefetch'")).toEqual([]);

  const script = await setupScript('forefetch');
  await replica.sql(`${script} TRUNCATE forefetch.schema_version, forefetch.migration`);
  await db.sql(script);
  await prefetchingWorks(site);
  await replica.sql('ALTER SUBSCRIPTION copy REFRESH PUBLICATION');
  const unsynced = "SELECT FROM pg_subscription_rel WHERE srsubstate NOT IN ('r', 's')";
  await expect.poll(() => replica.sql(unsynced)).toEqual([]);
  await prefetchingWorks(site);
  await db.sql('INSERT INTO orders VALUES (1)');
  await expect.poll(() => replica.sql('TABLE orders')).toEqual([{ id: 1 }]);
});

test('a backup role that is limited to "public" dumps by either of the manual’s cures', async () => {
  const db = await database();
  await notesOn(db.url, {}, { worker: false });
  const backup = { server: db.server, url: db.roleUrl };
  expect((await run(db.server.bin('pg_dump'), [db.roleUrl])).output).toMatch(/permission denied/);
  await program(backup, 'pg_dump', '--exclude-schema', 'forefetch');
  await db.sql(`GRANT USAGE ON SCHEMA forefetch TO ${db.name};
    GRANT SELECT ON ALL TABLES IN SCHEMA forefetch TO ${db.name};
    GRANT SELECT ON ALL SEQUENCES IN SCHEMA forefetch TO ${db.name}`);
  await program(backup, 'pg_dump');
});

test('a LATIN1 database works', async () => {
  const { url, sql } = await database();
  await sql("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
  const site = await notesOn(urlWith(url, { pathname: 'latin' }));
  await journey(site);
  expect(site.seen('failed')).toEqual([]);
});

test('each fault of TLS is named, and its cure works', async () => {
  const server = await owned(startPostgres({ settings: { fsync: 'off' } }));
  const [cert, key] = ['server.crt', 'server.key'].map((name) => join(server.dir, name));
  const at = (search) => urlWith(server.url, { hostname: 'localhost', search });
  const verified = at(`sslmode=verify-full&sslrootcert=${cert}`);
  const expectNamed = async (url, pattern) => {
    const site = await alone(url);
    await expectSaid(site, pattern);
    await answersRightly(site);
    await site.prefetch.close();
  };
  await expectNamed(at('sslmode=verify-full'), /does not offer TLS/);

  const request = 'req -x509 -nodes -newkey rsa:2048 -subj /CN=localhost'.split(' ');
  expect((await run('openssl', [...request, '-out', cert, '-keyout', key])).code).toBe(0);
  const { uid, gid } = statSync(server.dir);
  chownSync(key, uid, gid);
  writeFileSync(join(server.dir, 'pg_hba.conf'), 'hostssl all postgres 127.0.0.1/32 trust\n');
  await query(server.url, 'ALTER SYSTEM SET ssl = on');
  await server.restart();
  await expectNamed(at(''), /without TLS.*sslmode/);
  await expectNamed(at('sslmode=verify-full'), /self-signed.*sslrootcert/);
  await expectNamed(urlWith(verified, { username: 'other' }), /this host and role, .*pg_hba/);
  await prefetchingWorks(await alone(verified));
});

test('OpenTelemetry makes no spans of an idle engine, and still traces the app’s queries', async () => {
  const { url } = await database();
  const result = await runNode([TRACED, JSON.stringify({ postgres: url, secret: SECRET })]);
  expect(result.code, result.output).toBe(0);
  const { ours, all } = JSON.parse(result.stdout);
  expect(ours).toEqual([]);
  expect(all).toContainEqual(expect.stringMatching(/^pg\.query/));
});
