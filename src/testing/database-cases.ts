import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../backends/database/contract.js';
import { Probe } from './probe.js';

const bookOf = ({ key }: Probe) => ({ name: key, ttl: 30_000, maxFields: 2 });
const [ONE, TWO] = [Buffer.from([0, 255]), Buffer.from('two')];

/** What the cases of a store leave out. The probe's store is made of the database. */
export const DATABASE_CASES: Record<string, (probe: Probe, database: Database) => Promise<void>> = {
  async 'lets one of several writers replace a revision'({ key }, database) {
    const row = { key, format: 1, state: '{}', entryId: undefined, takeableUntil: 0 };
    const expiresAt = database.now() + 30_000;
    let before: string | undefined;
    for (const revisions of ['abc', 'def']) {
      const winners = [];
      for (const revision of revisions)
        if (await database.write({ ...row, expiresAt, before, revision })) winners.push(revision);
      before = (await database.read({ key, tokens: [], marks: [] })).row?.revision;
      assert.deepEqual(winners, [before]);
    }
  },

  async 'dates a token’s invalidation, and never gives it an old value'(probe) {
    const { store, token } = probe;
    const pin = (startedAt: number) => store.pin?.([token], { startedAt }, 30_000);
    const startedAt = store.now() - 1;
    const stamp = await pin(startedAt);
    assert.ok(stamp);
    assert.equal(await store.stampOf?.([token]), stamp);
    await probe.invalidate();
    assert.equal(await pin(startedAt), undefined);
    assert.notEqual(await store.stampOf?.([token]), stamp);
  },

  async 'keeps a URL mark for as long as an entry from before it'(probe, database) {
    await probe.fill();
    await database.invalidate({ all: false, tokens: [], urlMarks: [probe.urlMark(0)] }, 1);
    await sleep(20);
    await database.sweep?.();
    assert.equal(await probe.see('peek'), 'miss invalidated');
  },

  async 'adds up a ledger’s fields, up to the most that a book may have'(probe, { ledger }) {
    const add = (field: string, amount: number) => ledger.add(bookOf(probe), [[field, amount]]);
    await Promise.all([add('a', 1), add('a', 2)]);
    assert.deepEqual(
      [await add('a', 0.5), await add('b', 1), await add('c', 1)],
      [[3.5], [1], [0]],
    );
    const all = [...(await ledger.read(bookOf(probe)))];
    assert.deepEqual(all.map((pair) => pair.join('=')).sort(), ['a=3.5', 'b=1']);
  },

  async 'puts, swaps and removes a ledger’s values'(probe, { ledger }) {
    const book = bookOf(probe);
    await ledger.put(book, [['a', ONE]]);
    assert.equal(await ledger.swap(book, 'a', undefined, TWO), false);
    assert.equal(await ledger.swap(book, 'b', undefined, ONE), true);
    const swaps = await Promise.all([1, 2].map(() => ledger.swap(book, 'b', ONE, TWO)));
    assert.deepEqual(swaps.sort(), [false, true]);
    assert.deepEqual(await ledger.get(book, ['a', 'b', 'c']), [ONE, TWO, undefined]);
    await ledger.remove(book, ['a']);
    assert.deepEqual(await ledger.read(book), new Map([['b', TWO]]));
  },
};
