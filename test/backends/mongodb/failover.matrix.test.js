import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { startReplicaSet, withMongo } from '../../support/mongo.js';
import { prefetchFor, prefetchingWorks, read } from '../faults/notes.js';
import { expectProblem, fileServer, notesOn } from './support.js';

const set = fileServer(startReplicaSet);

const replicate = (nodes, on) =>
  Promise.all(
    nodes.map((node) =>
      node.admin({ configureFailPoint: 'stopReplProducer', mode: on ? 'off' : 'alwaysOn' }),
    ),
  );

const allCaughtUp = () =>
  withMongo(set.url, (client) =>
    client
      .db()
      .collection('other')
      .insertOne({}, { writeConcern: { w: set.nodes.length } }),
  );

test('reads from the primary, whatever the URL prefers', async () => {
  const site = await notesOn(`${set.url}&readPreference=secondary&readConcernLevel=majority&w=0`);
  await prefetchFor(site, 'ann');
  await allCaughtUp();
  await replicate(set.nodes.slice(1), false);
  try {
    await site.post('/note', as('ann'));
    expect(await read(site, 'ann', 1)).toBe('miss');
  } finally {
    await replicate(set.nodes.slice(1), true);
  }
});

test('stops believing a primary that reaches no majority, and drops what a failover brings back', async () => {
  const [primary, ...others] = set.nodes;
  const site = await notesOn(set.url);
  const writer = await site.another();
  await prefetchFor(site, 'ann');
  await prefetchFor(site, 'bob');
  await allCaughtUp();

  // Only the primary hears of this write's invalidation.
  await replicate(others, false);
  await writer.post('/note', as('ann'));
  await writer.prefetch.close();
  await expectProblem(site, /majority of its replica set/);
  expect(await read(site, 'bob')).toBe('bypass');

  await primary.kill();
  await replicate(others, true);
  await set.elect(others[0]);
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
});
