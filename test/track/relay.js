import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { listen } from '../support/http.js';

/**
 * A TCP relay to the server at `target`. `holdAt(word)` resolves once a client has sent that word.
 * It gets no answer, and the test decides when to `deliver` its message and when to close each side.
 */
export async function startRelay(target) {
  const url = new URL(target);
  const address = { host: url.hostname, port: Number(url.port) };
  const sockets = [];
  let trap;
  const server = createServer((client) => {
    const upstream = connect(address);
    let isCut = false;
    sockets.push(client, upstream);
    for (const socket of [client, upstream]) socket.on('error', () => undefined);
    upstream.on('data', (bytes) => isCut || client.write(bytes)).on('close', () => client.end());
    client.on('close', () => isCut || upstream.end());
    client.on('data', (bytes) => {
      if (!trap || !bytes.includes(trap.word)) return void upstream.write(bytes);
      isCut = true;
      trap.resolve({ deliver: () => upstream.write(bytes), client, upstream });
      trap = undefined;
    });
  });
  url.port = (await listen(server)).address().port;
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { url: url.href, holdAt: (word) => new Promise((resolve) => (trap = { word, resolve })) };
}
