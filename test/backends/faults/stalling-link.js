import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A path to a server on this host. After `stall()`, all that is sent waits until its result is called. */
export async function stallingLink(url) {
  let held;
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: Number(new URL(url).port), noDelay: true });
    for (const socket of [near, far])
      socket.on('error', () => undefined).on('close', () => (near.destroy(), far.destroy()));
    near.on('data', (bytes) => (held ? held.push([far, bytes]) : far.write(bytes)));
    far.pipe(near);
  }).listen(0, '127.0.0.1');
  await once(relay, 'listening');
  onTestFinished(() => void relay.close());
  const { port } = relay.address();
  const wake = () => {
    for (const [far, bytes] of held ?? []) far.write(bytes);
    held = undefined;
  };
  return {
    port,
    url: Object.assign(new URL(url), { port }).href,
    stall: () => ((held = []), wake),
  };
}
