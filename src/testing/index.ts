import type { Store } from '../backends/store.js';
import { CLAIM_CASES } from './claim-cases.js';
import { ENTRY_CASES, eventually } from './entry-cases.js';
import { Probe } from './probe.js';

/** Declares one test: the `test` of vitest, Jest or node:test. */
export type TestFunction = (name: string, run: () => Promise<void>) => unknown;

/** Declares the tests that every store must pass. Each gets a new store, and closes it. */
export function storeContract(test: TestFunction, create: () => Store | Promise<Store>): void {
  for (const [name, run] of Object.entries({ ...ENTRY_CASES, ...CLAIM_CASES })) {
    test(`the store ${name}`, async () => {
      const store = await create();
      try {
        await eventually(() =>
          store.ping().then(
            () => true,
            () => false,
          ),
        );
        await run(new Probe(store));
      } finally {
        await store.close();
      }
    });
  }
}
