import assert from 'node:assert/strict';
import { until, within } from '../config/timing.js';
import { Probe, type Cases } from './probe.js';

export const eventually = async (condition: () => Promise<boolean>) => {
  const giveUpAt = Date.now() + 10_000;
  await within(
    11_000,
    until(async () => Date.now() > giveUpAt || condition()),
  );
  assert.ok(Date.now() <= giveUpAt, 'it did not happen within 10 s');
};

export const ENTRY_CASES: Cases = {
  async 'returns the bytes that were stored, with the stamp of the claim'(probe) {
    const lookup = probe.lookupOf('fill');
    const claimed = await probe.store.lookup(lookup);
    assert.ok(claimed.kind === 'claimed');
    const entry = probe.entry();
    await probe.store.fulfil(lookup, entry);
    const hit = await probe.look('fill');
    assert.ok(hit.kind === 'hit');
    assert.deepEqual([hit.stamp, hit.entry.id, hit.first], [claimed.stamp, lookup.id, true]);
    assert.deepEqual([hit.entry.record?.head, hit.entry.record?.body], [entry.head, entry.body]);
  },

  async 'gives a single-use entry to one of many, and not to a peek'(probe) {
    await probe.fill({ once: true });
    assert.equal(await probe.see('peek'), 'hit');
    const seen = await Promise.all([probe.see('take'), probe.see('take')]);
    assert.deepEqual(seen.sort(), ['hit', 'miss used']);
  },

  async 'gives a single-use entry to everyone who joined its claim'(probe) {
    const claim = await probe.claim();
    assert.equal(await probe.see('take'), 'running');
    await probe.store.fulfil(claim, probe.entry({ once: true }));
    assert.equal(await probe.see('take', { joined: claim.id }), 'hit');
    assert.equal(await probe.see('take', { joined: claim.id }), 'hit');
    assert.equal(await probe.see('take'), 'miss used');
  },

  async 'leaves out a record that the caller has'(probe) {
    const { id } = await probe.fill();
    await probe.look('fill');
    const hit = await probe.look('fill', { have: id });
    assert.ok(hit.kind === 'hit');
    assert.deepEqual([hit.entry.id, hit.entry.record, hit.first], [id, undefined, false]);
  },

  async 'keeps the body when a refresh has the same digest, and asks for it otherwise'(probe) {
    const { id } = await probe.fill();
    assert.equal(await probe.see('prefetch'), 'miss present');
    const claim = await probe.claim({ replaces: id });
    const refreshed = probe.entry({ body: undefined, head: Buffer.from('new') });
    assert.equal(await probe.store.fulfil(claim, { ...refreshed, digest: 'x' }), 'body-needed');
    assert.equal(await probe.store.fulfil(claim, refreshed), 'stored');
    const hit = await probe.look('fill');
    assert.ok(hit.kind === 'hit');
    const { head, body } = hit.entry.record ?? {};
    assert.deepEqual([head, body], [refreshed.head, probe.entry().body]);
  },

  async 'serves a stale entry while it is refreshed'(probe) {
    await probe.fill({ freshUntil: 1 });
    await probe.claim();
    assert.equal(await probe.see('fill'), 'hit');
  },

  async 'hands an expired entry to the request that claims its key'(probe) {
    const { id } = await probe.fill({ freshUntil: 1, usableUntil: 1 });
    const result = await probe.look('fill');
    assert.ok(result.kind === 'claimed');
    assert.deepEqual([result.cause, result.digest, result.expired?.id], ['expired', 'digest', id]);
  },

  async 'serves an awaited entry once, however late'(probe) {
    await probe.fill({ freshUntil: 1, usableUntil: 1, awaited: true });
    assert.equal(await probe.see('fill'), 'hit');
    assert.equal(await probe.see('fill'), 'claimed expired');
  },

  async 'tells of a pending note that ran out or was invalidated'(probe) {
    await probe.fill({ freshUntil: 0, usableUntil: 0 });
    assert.equal(await probe.see('peek'), 'miss pending');
    await probe.invalidate();
    assert.equal(await probe.see('peek'), 'miss pending');
  },

  async 'counts an awaited entry that was invalidated unread as still pending'(probe) {
    await probe.fill({ awaited: true });
    await probe.invalidate();
    assert.equal(await probe.see('peek'), 'miss pending');
  },

  async 'forgets an entry after its ttl'(probe) {
    await probe.fill({ ttl: 20 });
    await eventually(async () => (await probe.see('peek')) === 'miss absent');
  },

  async 'removes an entry only by its own id'(probe) {
    const { id } = await probe.fill();
    await probe.store.remove(probe.key, 'another');
    assert.equal(await probe.see('peek'), 'hit');
    await probe.store.remove(probe.key, id);
    assert.equal(await probe.see('peek'), 'miss absent');
  },

  async 'keeps parts, prolongs them and lets them expire'({ store, key }) {
    const other = new Probe(store).key;
    const data = Buffer.from([0, 255]);
    assert.equal(await store.writePart(key, undefined, 1000), false);
    await store.writePart(key, data, 500);
    assert.equal(await store.writePart(key, undefined, 30_000), true);
    await store.writePart(other, data, 500);
    await eventually(async () => (await store.readPart(other)) === undefined);
    assert.deepEqual(await store.readPart(key), data);
  },
};
