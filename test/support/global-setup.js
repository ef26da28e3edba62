import { build } from '../../scripts/lib/build.js';
import { startRedis } from './redis.js';

/**
 * Builds dist for the tests' child processes, and starts the Redis behind `inject('redisUrl')`.
 * Tests share it, each under its own prefix; one that stops or flushes Redis starts its own.
 */
export default async function setup(project) {
  const errors = await build();
  if (errors) console.error(`The build has errors; testing what it emitted.\n${errors}`);
  const redis = await startRedis();
  project.provide('redisUrl', redis.url);
  return redis.stop;
}
