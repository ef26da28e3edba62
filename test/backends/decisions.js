// What a lookup comes to. The shared decision and Redis's script are both held to this table.
import { expect, onTestFinished, test } from 'vitest';
import { Probe } from '../../src/testing/probe.js';

const [STALE, EXPIRED] = [{ freshUntil: 1 }, { freshUntil: 1, usableUntil: 1 }];
const PENDING = { freshUntil: 0, usableUntil: 0 };

const filled = (entry) => (probe) => probe.fill(entry);
const taken = (probe) => probe.look('take');
const claimed = (probe) => probe.claim();
const invalidated = (probe) => probe.invalidate();

/** Each of these last steps changes the lookup. */
const triggeredFirst = (probe, began) => ({ more: { triggeredAt: began } });
const startedFirst = (probe, began) => ({ more: { startedAt: began } });
const startedLongAgo = (probe, began) => ({ more: { startedAt: began - 60_000 } });

const INTENTS = ['peek', 'take', 'fill', 'prefetch'];
const missing = (cause) => [`miss ${cause}`, `miss ${cause}`, `claimed ${cause}`];
const HITS = ['hit', 'hit', 'hit'];
const FENCED = ['miss absent', 'miss absent', 'miss absent', 'miss invalidated'];

/** The steps that lead to a state, and then the result for each intent. */
const TABLE = {
  nothing: [[], ...missing('absent'), 'claimed absent'],
  'a fresh entry': [[filled()], ...HITS, 'miss present'],
  'a stale entry': [[filled(STALE)], ...HITS, 'claimed expired'],
  'an expired entry': [[filled(EXPIRED)], ...missing('expired'), 'claimed expired'],
  'an invalidated entry': [
    [filled(), invalidated],
    ...missing('invalidated'),
    'claimed invalidated',
  ],
  'a single-use entry': [[filled({ once: true })], ...HITS, 'miss present'],
  'a used entry': [[filled({ once: true }), taken], ...missing('used'), 'claimed used'],
  'an awaited entry': [[filled({ ...EXPIRED, awaited: true })], ...HITS, 'claimed expired'],
  'an awaited entry that was read': [
    [filled({ ...EXPIRED, awaited: true }), taken],
    ...missing('expired'),
    'claimed expired',
  ],
  'an awaited entry that was invalidated': [
    [filled({ awaited: true }), invalidated],
    ...missing('pending'),
    'claimed pending',
  ],
  'a pending note': [[filled(PENDING)], ...missing('pending'), 'claimed expired'],
  'a claim': [[claimed], 'running', 'running', 'running', 'running'],
  'a claim on a stale entry': [[filled(STALE), claimed], ...HITS, 'running'],
  'a claim on an expired entry': [
    [filled(EXPIRED), claimed],
    'running',
    'running',
    'running',
    'running',
  ],
  'an invalidated claim': [[claimed, invalidated], ...missing('absent'), 'claimed absent'],
  'a live request before the trigger': [[taken], ...missing('absent'), 'claimed absent'],
  'a live request since the trigger': [
    [taken, triggeredFirst],
    ...missing('absent'),
    'miss overtaken',
  ],
  'a use since the trigger': [
    [filled({ once: true }), taken, triggeredFirst],
    ...missing('used'),
    'miss overtaken',
  ],
  'an invalidation since the request began': [[invalidated, startedFirst], ...FENCED],
  'a request that is older than the fence': [[startedLongAgo], ...FENCED],
};

export function decisionTable(create) {
  test('a lookup comes to what the table says', async () => {
    const store = create();
    onTestFinished(() => store.close());
    await expect.poll(() => store.ping().then(() => true)).toBe(true);
    async function see(steps, intent) {
      const probe = new Probe(store);
      const began = store.now() - 1;
      let last;
      for (const step of steps) last = await step(probe, began);
      // A shared clock is only so exact, and no other row is about the order of events.
      return probe.see(intent, { startedAt: store.now() + 1000, ...last?.more });
    }
    for (const [state, [steps, ...results]] of Object.entries(TABLE)) {
      expect(await Promise.all(INTENTS.map((intent) => see(steps, intent))), state).toEqual(
        results,
      );
    }
  });
}
