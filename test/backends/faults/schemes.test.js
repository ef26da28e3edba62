import { once } from 'node:events';
import { createServer } from 'node:net';
import { createPrefetch } from 'forefetch';
import { expect, inject, onTestFinished, test } from 'vitest';
import { runNode } from '../../support/process.js';
import { SECRET } from '../../support/site.js';
import { journey, startNotes } from './notes.js';

const TLS_HANDSHAKE = 0x16;

/** A port that notes the first byte of each connection, and hangs up. */
async function startListener() {
  const firstBytes = new Set();
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.once('data', (bytes) => (firstBytes.add(bytes[0]), socket.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { address: `:password@127.0.0.1:${server.address().port}`, seen: () => [...firstBytes] };
}

test.each(['rediss', 'REDISS', 'Rediss'])(
  '%s:// means TLS, for store and queue',
  async (scheme) => {
    const [store, queue] = [await startListener(), await startListener()];
    const prefetch = createPrefetch({
      redis: `${scheme}://${store.address}`,
      queueRedis: `${scheme}://${queue.address}`,
      secret: SECRET,
      rules: [],
      logger: { warn() {}, error() {} },
    });
    onTestFinished(() => prefetch.close());
    for (const { seen } of [store, queue]) await expect.poll(seen).toEqual([TLS_HANDSHAKE]);
  },
);

test('so it does in the environment of a command', async () => {
  const { address, seen } = await startListener();
  const env = { PREFETCH_REDIS_URL: `REDISS://${address}`, PREFETCH_SECRET: SECRET };
  await runNode(['dist/cli/main.js', 'clear', '--all', '--timeout', '300ms'], { env });
  expect(seen()).toEqual([TLS_HANDSHAKE]);
});

test('REDIS:// works as redis:// does', async () => {
  await journey(await startNotes({ redis: inject('redisUrl').toUpperCase(), storeTimeout: '5s' }));
});
