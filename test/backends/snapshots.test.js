import { expect, test } from 'vitest';
import { prefetchFor, read, startNotes } from './faults/notes.js';
import { as } from '../support/http.js';
import { runNode } from '../support/process.js';
import { loadReleased } from '../support/released.js';

test('two processes from one memory image share no nonce and no id', async () => {
  const resume = async () =>
    JSON.parse((await runNode(['test/backends/fixtures/resumed.js'])).stdout);
  const [one, other] = await Promise.all([resume(), resume()]);
  expect(new Set([...one.nonces, ...other.nonces]).size).toBe(400);
  expect(new Set([...one.ids, ...other.ids]).size).toBe(400);
});

test.each(['web process', 'worker'])('a released %s opens our records, and we its', async (old) => {
  const released = { create: (await loadReleased()).createPrefetch };
  const site = await startNotes({ storeTimeout: '5s' }, { worker: false });
  await site.addWorker(old === 'worker' ? released : {});
  const web = { ...site, ...(await site.another(old === 'worker' ? {} : released)) };
  await prefetchFor(web, 'ann');
  expect(await read(web, 'ann')).toBe('hit');
  await prefetchFor(web, 'ann');
  await site.post('/note', as('ann'));
  expect(await read(web, 'ann', 1)).toBe('miss');
});
