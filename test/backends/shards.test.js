import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { inspect } from '../support/inspect.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';

const USERS = Array.from({ length: 40 }, (_, n) => as(`user${n}`));

function start(setup, options, handler) {
  const all = { rules: rule('/a', '/b'), queueShards: 4, deadline: '1m', ...options };
  return startSite(setup, all, (app, prefetch) => {
    app.use(bearer);
    app.get('/a', prefetch.trigger(), (req, res) => res.end());
    app.get('/b', prefetch.target(), async (req, res) => {
      await handler?.();
      res.send(req.user.id);
    });
  });
}

async function queue(site, users) {
  const before = site.seen('queued').length;
  await Promise.all(users.map((user) => site.get('/a', user)));
  await expect.poll(() => site.seen('queued')).toHaveLength(before + users.length);
}

const shardsInUse = async (site) =>
  new Set((await inspect(site).jobs()).map((key) => /{.*}/.exec(key)[0])).size;

test.each(BACKENDS)('%s: every user gets their own hit', async (backend) => {
  const site = await start({ backend });
  await queue(site, USERS);
  await site.idle();
  const answers = await Promise.all(USERS.map((user) => site.get('/b', user)));
  expect(answers.map(({ outcome, text }) => `${outcome} ${text}`)).toEqual(
    USERS.map((_, n) => `hit user${n}`),
  );
});

test('one owner’s jobs share a shard, and many owners use them all', async () => {
  const site = await start({ backend: 'redis', worker: false });
  for (let time = 0; time < 10; time++) await queue(site, [USERS[0]]);
  expect(await shardsInUse(site)).toBe(1);
  await queue(site, USERS);
  expect(await shardsInUse(site)).toBe(4);
  expect((await site.prefetch.stats()).queue.waiting).toBe(50);
});

test('maxQueued holds for all shards together', async () => {
  const site = await start({ backend: 'redis', worker: false }, { maxQueued: 12 });
  for (const user of USERS) await queue(site, [user]);
  expect((await site.prefetch.stats()).queue.waiting).toBe(12);
  expect(site.reasons('dropped')).toEqual(Array(28).fill('queue-full'));
});

test('a worker that stops gives back the batches that it has not begun', async () => {
  const held = gate();
  const site = await start({ backend: 'redis', worker: false }, { concurrency: 1 }, held.pass);
  await queue(site, USERS);
  const first = await site.addWorker();
  await held.reached;
  const closing = first.prefetch.close();
  held.open();
  await closing;
  await site.addWorker();
  await site.idle();
  expect([site.seen('stored').length, site.seen('failed')]).toEqual([40, []]);
});
