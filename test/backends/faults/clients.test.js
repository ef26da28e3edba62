import { once } from 'node:events';
import { connect } from 'node:net';
import { Redis } from 'ioredis';
import { Redis as Redis5 } from 'ioredis5';
import { expect, onTestFinished, test } from 'vitest';
import { as, HOST } from '../../support/http.js';
import { command } from '../../support/topologies.js';
import { answersRightly, journey, ownRedis } from './notes.js';
import { prefetchFor, prefetchingWorks, read, startNotes } from './notes.js';

test.each([
  {},
  { keyPrefix: 'app:' },
  { lazyConnect: true },
  { stringNumbers: true, enableAutoPipelining: true, enableOfflineQueue: false, db: 3 },
])("the user's own client with %j works, and is left as it was", async (options) => {
  const redis = await ownRedis();
  const client = new Redis(redis.url, options);
  onTestFinished(() => client.disconnect());
  if (!options.lazyConnect) await once(client, 'ready');
  const state = () => [
    client.status,
    { ...client.options },
    Object.keys(client),
    client.eventNames(),
  ];
  const before = state();
  const site = await startNotes({ redis: client, storeTimeout: '5s' });
  await journey(site);
  await Promise.all([site.prefetch.close(), site.worker.prefetch.close()]);

  expect(state()).toEqual(before);
  expect(site.logs).toEqual([]);
  const start = `${options.keyPrefix ?? ''}${site.options.prefix}:`;
  const starts = (await client.keys('*')).map((key) => key.slice(0, start.length));
  expect(new Set(starts)).toEqual(new Set([start]));
});

test('a client of ioredis 5 works', async () => {
  const client = new Redis5((await ownRedis()).url, { keyPrefix: 'app:' });
  onTestFinished(() => client.disconnect());
  const site = await startNotes({ redis: client, storeTimeout: '5s' });
  await journey(site);
  expect(site.logs).toEqual([]);
  expect(await client.ping()).toBe('PONG');
});

test('a keyPrefix in the URL works as that of a client does', async () => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: `${redis.url}?keyPrefix=app:`, storeTimeout: '5s' });
  await journey(site);
  expect((await command(redis, 'KEYS', '*')).filter((key) => !/^app:test/.test(key))).toEqual([]);
});

test('queueRedis holds the jobs and the books but no entry, and either server may fail alone', async () => {
  const [store, queue] = [await ownRedis(), await ownRedis()];
  const site = await startNotes({ redis: store.url, queueRedis: queue.url });
  await prefetchFor(site, 'ann');
  expect(await command(store, 'KEYS', '*{prefetch}*')).toEqual([]);
  const queueKeys = await command(queue, 'KEYS', '*');
  const kinds = queueKeys.map((key) => key.split(':')[1]).filter((kind) => kind !== 'l');
  expect(new Set(kinds)).toEqual(new Set(['{prefetch}']));

  await queue.kill();
  await answersRightly(site);
  expect(await read(site, 'ann')).toBe('hit');
  await queue.restart();
  await prefetchingWorks(site);

  await store.kill();
  await answersRightly(site);
  await store.restart();
  await prefetchingWorks(site);
});

test('clients that abort or pipeline during slow lookups harm nothing', async () => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url, storeTimeout: '20s' });
  for (const user of ['ann', 'bob', 'gone0']) await prefetchFor(site, user);
  let arrived = 0;
  site.server.on('request', () => (arrived += 1));
  const message = (method, user, more = '') =>
    `${method} /note HTTP/1.1\r\nHost: ${HOST}\r\nAuthorization: Bearer ${user}\r\n${more}\r\n`;
  const open = (...messages) => {
    const socket = connect(site.port, '127.0.0.1');
    socket.write(messages.join(''));
    return socket;
  };

  await redis.kill('SIGSTOP');
  const leavers = Array.from({ length: 20 }, (_, index) =>
    open(message('GET', `gone${index}`), message('POST', `gone${index}`)),
  );
  const pipeline = open(
    message('GET', 'ann'),
    message('POST', 'cy'),
    message('GET', 'di'),
    message('GET', 'bob', 'Connection: close\r\n'),
  );
  await expect.poll(() => arrived).toBe(44);
  for (const socket of leavers) socket.destroy();
  await redis.kill('SIGCONT');

  const text = (await pipeline.toArray()).join('');
  expect(text.match(/\{.*?\}/g).map((body) => JSON.parse(body))).toEqual([
    { user: 'ann', version: 0 },
    { version: 1 },
    { user: 'di', version: 0 },
    { user: 'bob', version: 0 },
  ]);
  expect(text.match(/forefetch; hit/g)).toHaveLength(2);
  expect(await read(site, 'gone0', 1)).toBe('miss');
  expect((await site.post('/note', as('ann'))).status).toBe(200);
  site.server.closeIdleConnections();
  const connections = () => new Promise((done) => site.server.getConnections((_, n) => done(n)));
  await expect.poll(connections).toBe(0);
  expect(site.logs).toEqual([]);
});
