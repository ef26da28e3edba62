import type { Driver } from './driver.js';
import { mongodb } from './mongodb/hooks.js';
import { mysql2 } from './mysql/hooks.js';
import { pg } from './pg/hooks.js';

const DRIVERS: readonly Driver[] = [pg, mysql2, mongodb];

/** What a module that is no driver of ours calls itself, if it is a well-known one. */
const OTHERS: [name: string, has: string[], advice: string][] = [
  ['mongoose', ['mongo', 'Schema'], 'Give it mongoose.mongo.'],
  ['mysql', ['createPoolCluster', 'raw'], 'Use mysql2.'],
  ['postgres', ['PostgresError', 'camel'], 'Use pg.'],
  ['sequelize', ['Sequelize'], 'Give it the driver beneath, such as pg.'],
  ['knex', ['knex', 'QueryBuilder'], 'Give it the driver beneath, such as pg.'],
  ['sqlite3', ['Database', 'OPEN_READONLY'], ''],
  ['better-sqlite3 or libsql', ['SqliteError'], ''],
  ['a pool', ['connect', 'totalCount'], 'Give it the module: track: [pg].'],
];

function refusal(given: unknown, index: number): Error {
  const other = OTHERS.find(([, has]) => has.every((name) => name in Object(given)));
  const named = typeof given === 'string' ? `the text "${given.slice(0, 40)}"` : other?.[0];
  const advice = typeof given === 'string' ? 'Give it the imported module.' : other?.[2];
  const otherwise = 'Give it the whole module, not a class from it: track: [pg].';
  return new Error(
    `forefetch: createPrefetch(): option "track" cannot watch ${named ?? `item ${index + 1} of its drivers`}. It takes the modules pg, mysql2 and mongodb. ${advice ?? otherwise}`.trim(),
  );
}

/** Each copy once. Throws for one that cannot be watched. */
export function findDrivers(modules: readonly unknown[]): Map<object, Driver> {
  const found = new Map<object, Driver>();
  for (const [index, given] of modules.entries()) {
    const forms = [(Object(given) as { default?: unknown }).default, given].map(
      (form) => Object(form) as object,
    );
    const [match] = DRIVERS.flatMap((driver) =>
      forms.flatMap((form) => driver.find(form) ?? []).map((copy) => ({ driver, copy })),
    );
    if (!match) throw refusal(given, index);
    const fault = match.driver.fault(match.copy);
    if (fault)
      throw new Error(
        `forefetch: createPrefetch(): option "track" cannot watch this ${match.driver.name}: ${fault}`,
      );
    found.set(match.copy, match.driver);
  }
  return found;
}
