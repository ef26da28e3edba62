// Runs servers that refuse to run as root, each in a temporary folder of its own.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { cache } from '../../scripts/lib/paths.js';
import { freePort } from './redis.js';

const NOBODY = 65534;
const START_TIMEOUT_MS = 50_000;

/** Options for `spawn`. */
const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

// Reads the server's latest id until its input closes, which even a SIGKILL of this process does.
const WATCHDOG = `
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then
  kill -s "$2" "$pid"; kill -s CONT "$pid"
  for second in 1 2 3 4 5 6 7 8; do kill -0 "$pid" || break; sleep 1; done
fi
rm -rf "$1"`;

/** Calls `start(port)`, again with another port if one that we chose was taken meanwhile. */
export async function onPort(port, start) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await start(port ?? (await freePort()));
    } catch (error) {
      const lostThePort = port === undefined && /already in use/i.test(error.message);
      if (!lostThePort || attempt === 5) throw error;
    }
  }
}

/**
 * Makes a folder for a server. If this process ends before `remove()`, the server gets
 * `quitSignal` and the folder goes. With `asSelf`, it runs as this user even if that is root.
 */
export function createDaemon(name, quitSignal, { asSelf = false } = {}) {
  const account = asSelf ? {} : UNPRIVILEGED;
  const dir = mkdtempSync(join(tmpdir(), `forefetch-${name}-`));
  if (account.uid) chownSync(dir, account.uid, account.gid);
  const watchdog = spawn('sh', ['-c', WATCHDOG, 'watchdog', dir, quitSignal.slice(3)], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  watchdog.unref();
  // A developer's PGPORT or PGDATA is not meant for this server.
  const inherited = Object.entries(process.env).filter(([key]) => !key.startsWith('PG'));
  const options = { ...account, cwd: dir, env: { ...Object.fromEntries(inherited), LC_ALL: 'C' } };

  /** The path by which the server's account can run `binary`. It may not be able to enter .cache. */
  function reachable(binary) {
    if (!binary.startsWith(cache)) return binary;
    if (spawnSync(binary, ['--version'], options).status === 0) return binary;
    const copy = join(dir, 'programs');
    if (spawnSync('cp', ['-al', dirname(binary), copy]).status !== 0) {
      // Hard links do not cross file systems.
      rmSync(copy, { recursive: true, force: true });
      execFileSync('cp', ['-a', dirname(binary), copy]);
    }
    execFileSync('chmod', ['-R', 'a+rX', copy]);
    return join(copy, basename(binary));
  }

  function write(file, text) {
    writeFileSync(join(dir, file), text);
    if (account.uid) chownSync(join(dir, file), account.uid, account.gid);
    return join(dir, file);
  }

  /** `exited` resolves with the exit code once the process and all its children have gone. */
  function start(binary, args) {
    const child = spawn(binary, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    const handle = { pid: child.pid, running: true, output: '', until };
    const record = (text) => (handle.output = (handle.output + text).slice(-20_000));
    child.stdout.on('data', record);
    child.stderr.on('data', record);
    child.on('error', record);
    watchdog.stdin.write(`${child.pid ?? ''}\n`);
    child.on('exit', () => watchdog.stdin.write('\n'));
    handle.exited = new Promise((resolve) => {
      child.on('close', (code) => {
        handle.running = false;
        resolve(code);
      });
    });
    handle.kill = (signal) => child.kill(signal);

    async function until(isReady) {
      const deadline = performance.now() + START_TIMEOUT_MS;
      while (!isReady()) {
        if (!handle.running || performance.now() > deadline) {
          throw new Error(`${binary} did not start:\n${handle.output}`);
        }
        await sleep(10);
      }
    }
    return handle;
  }

  function remove() {
    watchdog.stdin.end();
    rmSync(dir, { recursive: true, force: true });
  }

  return { dir, reachable, write, start, remove };
}
