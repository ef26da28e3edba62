import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { inject, onTestFinished } from 'vitest';

/** A relay to the shared Redis. After `stall()`, commands wait until its result is called. */
export async function slowRedis() {
  const url = new URL(inject('redisUrl'));
  const { port, hostname } = url;
  const clients = [];
  const relay = createServer((client) => {
    const upstream = connect(Number(port), hostname);
    for (const socket of [client, upstream])
      socket.on('error', () => undefined).on('close', () => (client.destroy(), upstream.destroy()));
    client.on('data', (chunk) => upstream.write(chunk));
    upstream.pipe(client);
    clients.push(client);
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  onTestFinished(() => void relay.close());
  url.port = relay.address().port;
  const stall = () => {
    for (const client of clients) client.pause();
    return () => clients.forEach((client) => client.resume());
  };
  return { url: url.href, stall };
}
