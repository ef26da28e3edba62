import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { loadReleased, SECOND_RELEASE } from '../support/released.js';
import { order, startDelivering } from './support.js';

test('beside a worker of the last release, a stream ends empty and the request is a hit', async () => {
  const site = await startDelivering({ backend: 'redis', worker: false });
  await site.addWorker({ create: (await loadReleased(SECOND_RELEASE)).createPrefetch });
  expect(await (await order(site, as('ann'), { urls: ['/b'] })).ended).toEqual([{ end: 'idle' }]);
  await site.idle();
  expect((await site.get('/b', as('ann'))).outcome).toBe('hit');
});
