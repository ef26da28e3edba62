import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A proxy on loopback to the server at `serverUrl`. It counts a round trip whenever the server
 * answers after the client has spoken on that connection. Each answer is held for `delayMs`.
 */
export async function startRelay(serverUrl, delayMs = 0) {
  const url = new URL(serverUrl);
  const server = { host: url.hostname, port: Number(url.port), noDelay: true };
  const clients = new Set();
  let trips = 0;
  const relay = createServer({ noDelay: true }, (client) => {
    const upstream = connect(server);
    const end = () => (clients.delete(client), client.destroy(), upstream.destroy());
    clients.add(client);
    for (const socket of [client, upstream]) socket.on('error', end).on('close', end);
    let asked = false;
    client.on('data', () => (asked = true));
    upstream.on('data', () => {
      if (asked) trips += 1;
      asked = false;
    });
    client.pipe(upstream);
    if (delayMs === 0) upstream.pipe(client);
    else upstream.on('data', (bytes) => setTimeout(() => client.write(bytes), delayMs));
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  url.hostname = '127.0.0.1';
  url.port = relay.address().port;
  return {
    url: url.href,
    port: relay.address().port,
    trips: () => trips,
    close() {
      relay.close();
      for (const client of clients) client.destroy();
    },
  };
}
