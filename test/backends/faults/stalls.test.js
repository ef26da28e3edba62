import { test } from 'vitest';
import { ownRedis } from './notes.js';
import { expectNoStaleReadAt } from './stalls.js';

test('a change that is answered while Redis stalls is seen through another process', async () => {
  await expectNoStaleReadAt('redis', (await ownRedis()).url);
});
