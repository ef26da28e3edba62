import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from '../../scripts/lib/build.js';
import { startMongo } from './mongo.js';
import { startPostgres } from './postgres.js';
import { startRedis } from './redis.js';

/**
 * Builds dist for the tests' child processes, and provides `redisUrl`, `postgresUrl` and
 * `sqliteFolder` to `inject`, and in the matrix `mongodbUrl`. Tests share the servers, each under
 * its own prefix; one that stops or flushes a server starts its own.
 */
export default async function setup(project) {
  const errors = await build();
  if (errors) console.error(`The build has errors; testing what it emitted.\n${errors}`);
  const isMatrix = project.vitest.projects.some(({ name }) => name === 'matrix');
  const [redis, postgres, mongo] = await Promise.all([
    startRedis(),
    startPostgres({ settings: { max_connections: 400, fsync: 'off' } }),
    isMatrix ? startMongo() : undefined,
  ]);
  const sqliteFolder = mkdtempSync(join(tmpdir(), 'forefetch-sqlite-'));
  project.provide('redisUrl', redis.url);
  project.provide('postgresUrl', postgres.url);
  project.provide('mongodbUrl', mongo?.url);
  project.provide('sqliteFolder', sqliteFolder);
  return async () => {
    await Promise.all([redis.stop(), postgres.stop(), mongo?.stop()]);
    rmSync(sqliteFolder, { recursive: true, force: true });
  };
}
