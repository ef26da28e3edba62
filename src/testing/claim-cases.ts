import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from './entry-cases.js';
import { Probe, type Cases } from './probe.js';

export const CLAIM_CASES: Cases = {
  async 'grants one claim among many'(probe) {
    const seen = await Promise.all(Array.from({ length: 20 }, () => probe.see('fill')));
    assert.deepEqual(seen.sort(), ['claimed absent', ...Array<string>(19).fill('running')]);
  },

  async 'wakes those who wait, and says how the claim ended'(probe) {
    const { store } = probe;
    for (const how of ['released', 'changed']) {
      const claim = await probe.claim();
      assert.deepEqual(await probe.look('take'), { kind: 'running', claim: claim.id });
      assert.equal(await store.settled(claim.id, 50), undefined);
      const waiting = store.settled(claim.id, 10_000);
      await (how === 'released' ? store.release(claim) : store.fulfil(claim, probe.entry()));
      assert.equal(await waiting, how);
    }
  },

  async 'lets a claim lapse unless it is renewed, and keeps its successor’s entry'(probe) {
    const other = new Probe(probe.store);
    const renewed = await other.claim({ lease: 500 });
    await probe.store.renew({ ...renewed, lease: 30_000 });
    const lapsed = await probe.claim({ lease: 500 });
    await eventually(async () => (await probe.see('peek')) === 'miss absent');
    assert.equal(await probe.store.fulfil(renewed, other.entry()), 'stored');

    const { id } = await probe.fill();
    assert.equal(await probe.store.fulfil(lapsed, probe.entry()), 'lost');
    const hit = await probe.look('take');
    assert.equal(hit.kind === 'hit' && hit.entry.id, id);
  },

  async 'refuses a prefetch that a live request has overtaken, but not a later one'(probe) {
    const triggeredAt = probe.store.now() - 1;
    assert.equal(await probe.see('take'), 'miss absent');
    assert.equal(await probe.see('prefetch', { triggeredAt }), 'miss overtaken');
    await probe.claim({ triggeredAt: probe.store.now() + 1 });
  },

  async 'drops an entry by token, by URL, by URL prefix, and with everything'({ store }) {
    for (const how of ['token', 'url', 'prefix', 'all']) {
      const [probe, bystander] = [new Probe(store), new Probe(store)];
      await Promise.all([probe.fill(), bystander.fill()]);
      await store.invalidate({
        all: how === 'all',
        tokens: how === 'token' ? [probe.token] : [],
        urlMarks:
          { url: [probe.urlMark(0)], prefix: [probe.urlMark(probe.url.length - 2)] }[how] ?? [],
      });
      assert.equal(await probe.see('peek'), 'miss invalidated', how);
      assert.equal(await bystander.see('peek'), how === 'all' ? 'miss invalidated' : 'hit', how);
      await sleep(1);
      await probe.fill();
      assert.equal(await probe.see('peek'), 'hit', how);
    }
  },

  async 'discards what a claim made across an invalidation, and lets nobody join it'(probe) {
    const claim = await probe.claim();
    await probe.invalidate();
    assert.equal(await probe.see('peek'), 'miss absent');
    assert.equal(await probe.store.fulfil(claim, probe.entry()), 'invalidated');
    assert.equal(await probe.see('take'), 'miss absent');
  },

  async 'refuses a claim to a request that began before an invalidation'(probe) {
    const startedAt = probe.store.now() - 1;
    await probe.invalidate();
    assert.equal(await probe.see('prefetch', { startedAt }), 'miss invalidated');
    assert.equal(await probe.see('fill', { startedAt }), 'miss absent');
  },

  async 'lets a caller with one more group of versions use an entry, and fences by it'(probe) {
    const second = new Probe(probe.store);
    const versions = [probe, second].flatMap((one) => one.lookupOf('peek').versions);
    const { id } = await probe.fill();
    assert.equal(await probe.see('peek', { versions }), 'hit');
    await probe.store.fulfil(await probe.claim({ versions, replaces: id }), probe.entry());
    assert.equal(await probe.see('peek'), 'hit');
    await second.invalidate();
    assert.equal(await probe.see('peek', { versions }), 'miss invalidated');
  },
};
