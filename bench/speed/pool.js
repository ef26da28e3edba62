// A stand-in for a database that several processes share. Its queries only sleep.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';

/** A server on loopback that runs `size` queries at once, and the rest first in, first out. */
export async function startPool(size) {
  const waiting = [];
  const clients = new Set();
  let running = 0;
  function advance() {
    while (running < size && waiting.length > 0) {
      const { ms, answer } = waiting.shift();
      running += 1;
      setTimeout(() => ((running -= 1), answer(), advance()), ms);
    }
  }
  const server = createServer({ noDelay: true }, (client) => {
    clients.add(client);
    createInterface({ input: client })
      .on('error', () => client.destroy())
      .on('line', (line) => {
        const [id, ms] = line.split(' ');
        waiting.push({ ms: Number(ms), answer: () => client.writable && client.write(`${id}\n`) });
        advance();
      });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    port: server.address().port,
    close() {
      waiting.length = 0;
      server.close();
      for (const client of clients) client.destroy();
    },
  };
}

/** Gives `query(ms)`, which holds one of the pool's places for that long. */
export async function connectToPool(port) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  await once(socket, 'connect');
  const pending = new Map();
  let serial = 0;
  createInterface({ input: socket }).on('line', (id) => {
    pending.get(id)();
    pending.delete(id);
  });
  return (ms) =>
    new Promise((resolve) => {
      pending.set(String(++serial), resolve);
      socket.write(`${serial} ${ms}\n`);
    });
}
