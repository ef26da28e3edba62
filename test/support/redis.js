import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProcess } from './process.js';
import { redisBinary } from './redis-binary.js';

export { redisBinary };

/** A loopback port that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/**
 * Starts a Redis that keeps nothing on disk. `args` are added to its command line, and `config`
 * is the text of its configuration file, which a sentinel needs.
 *
 * `kill(signal)` sends a signal and, for one that ends the server, resolves when it has gone.
 * `restart()` brings it back, empty, on the same port; it also works after `kill` and `stop`.
 */
export async function startRedis({ port, args = [], config = '' } = {}) {
  for (let attempt = 1; ; attempt++) {
    const redis = server(port ?? (await freePort()), args, config);
    try {
      await redis.restart();
      return redis;
    } catch (error) {
      await redis.stop();
      const lostThePort = port === undefined && /already in use/i.test(error.message);
      if (!lostThePort || attempt === 5) throw error;
    }
  }
}

function server(port, args, config) {
  let child;
  let dir;

  async function kill(signal = 'SIGKILL') {
    child?.kill(signal);
    if (['SIGKILL', 'SIGTERM', 'SIGINT'].includes(signal)) await child?.exited;
  }

  async function stop() {
    await kill();
    if (dir) rmSync(dir, { recursive: true, force: true });
  }

  async function restart() {
    await stop();
    dir = mkdtempSync(join(tmpdir(), 'forefetch-redis-'));
    const file = join(dir, 'redis.conf');
    writeFileSync(file, `bind 127.0.0.1\nport ${port}\nsave ""\nappendonly no\n${config}\n`);
    child = startProcess(await redisBinary(), [file, ...args.map(String)], { cwd: dir });
    await child.waitFor(/ready to accept connections|sentinel id is/i);
  }

  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    get pid() {
      return child.pid;
    },
    stop,
    kill,
    restart,
  };
}
