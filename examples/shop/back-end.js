import { randomBytes } from 'node:crypto';

const SHARED_BACK_ENDS = [
  { name: 'Redis', variable: 'PREFETCH_REDIS_URL', needsWorker: true },
  { name: 'PostgreSQL', variable: 'PREFETCH_POSTGRES_URL', needsWorker: true },
  { name: 'SQLite', variable: 'PREFETCH_SQLITE_PATH', needsWorker: false },
];

const isSet = (variable) => Boolean(process.env[variable]?.trim());

/** The back end that the environment names, if any. */
export const sharedBackEnd = () => SHARED_BACK_ENDS.find(({ variable }) => isSet(variable));

/**
 * The `secret` option. A shared back end needs the same secret in every process, so without
 * PREFETCH_SECRET the shop keeps one beside its signing keys.
 */
export function prefetchSecret(db) {
  if (!sharedBackEnd() || isSet('PREFETCH_SECRET')) return undefined;
  db.run("INSERT OR IGNORE INTO secrets VALUES ('prefetch', ?)", randomBytes(32).toString('hex'));
  return db.get("SELECT value FROM secrets WHERE name = 'prefetch'").value;
}
