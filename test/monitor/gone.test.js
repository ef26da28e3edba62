// What the figures say of an entry that has expired or was cleared.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, rule, startSite } from '../support/site.js';

const ann = as('ann');

function start(backend, ttl) {
  const rules = rule('/start', '/items/1', '/items/2', '/other');
  return startSite({ backend }, { rules, ttl }, (app, prefetch) => {
    const answer = (req, res) => sleep(2).then(() => res.json({ id: req.params.id }));
    app.use(bearer);
    app.get('/start', prefetch.trigger(), answer);
    app.get('/items/:id', prefetch.target({ tagsFrom: { item: '$.id' } }), answer);
    app.get('/other', prefetch.target({ tags: ['other'] }), answer);
  });
}

const totals = (site) => expect.poll(async () => (await site.prefetch.stats()).totals);

test('without debug, an expired prefetch is told from a request that none was made for', async () => {
  const site = await start('embedded', '20ms');
  await site.trigger('/start', ann);
  await sleep(1200);
  for (const url of ['/items/1', '/items/3']) await site.get(url, ann);
  expect(site.seen('miss').map(({ reason }) => reason)).toEqual(['expired', 'absent']);
});

describe.each(BACKENDS)('%s', (backend) => {
  const selections = [
    [undefined, 0],
    [{ routes: '/items/:id' }, 1],
    ...(backend === 'embedded'
      ? [
          [{ urls: '/items/2' }, 1],
          [{ tags: 'item:2' }, 1],
          [{ tags: 'other' }, 1],
          [{ tags: 'item:1' }, 2],
        ]
      : []),
  ];

  test.each(selections)('after clearing %j, %i prefetches wait', async (selection, waiting) => {
    const site = await start(backend, '1m');
    await site.trigger('/start', ann);
    expect((await site.get('/items/1', ann)).outcome).toBe('hit');
    await totals(site).toMatchObject({ used: 1, waiting: 2 });
    await (selection ? site.prefetch.invalidate(selection) : site.prefetch.clear());
    await totals(site).toMatchObject({ used: 1, waiting, unused: 2 - waiting });

    await site.trigger('/start', as('bob'));
    await totals(site).toMatchObject({ used: 1, waiting: waiting + 3, unused: 2 - waiting });
  });
});
