import type { Database } from '../backends/database/contract.js';
import { DatabaseStore } from '../backends/database/store.js';
import { FENCE_MS, type Store } from '../backends/store.js';
import { CLAIM_CASES } from './claim-cases.js';
import { DATABASE_CASES } from './database-cases.js';
import { ENTRY_CASES, eventually } from './entry-cases.js';
import { Probe } from './probe.js';

export type { Database, Read, Snapshot, Write } from '../backends/database/contract.js';

/** Declares one test: the `test` of vitest, Jest or node:test. */
export type TestFunction = (name: string, run: () => Promise<void>) => unknown;

const STORE_CASES = { ...ENTRY_CASES, ...CLAIM_CASES };

/** Declares the tests that every store must pass. Each gets a new store, and closes it. */
export function storeContract(test: TestFunction, create: () => Store | Promise<Store>): void {
  for (const [name, run] of Object.entries(STORE_CASES)) {
    test(`the store ${name}`, () => using(create, (store) => run(new Probe(store))));
  }
}

/** Declares the tests that every database must pass. Each gets a new database, and closes it. */
export function databaseContract(
  test: TestFunction,
  create: () => Database | Promise<Database>,
): void {
  for (const [name, run] of Object.entries({ ...STORE_CASES, ...DATABASE_CASES })) {
    test(`the database ${name}`, () =>
      using(create, (database) => run(new Probe(new DatabaseStore(database, FENCE_MS)), database)));
  }
}

async function using<T extends Store | Database>(
  create: () => T | Promise<T>,
  run: (subject: T) => Promise<void>,
): Promise<void> {
  const subject = await create();
  try {
    await eventually(() =>
      subject.ping().then(
        () => true,
        () => false,
      ),
    );
    await run(subject);
  } finally {
    await subject.close();
  }
}
