import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createDaemon, onPort } from './daemon.js';
import { postgresFolder } from './postgres-binary.js';

const INITDB = [
  '--username=postgres',
  '--auth=trust',
  '--encoding=UTF8',
  '--locale=C',
  '--no-sync',
];

/**
 * Starts a PostgreSQL on a new cluster in `dir`. `settings` are server parameters, such as
 * `{ fsync: 'off' }`; they go into postgresql.conf, so ALTER SYSTEM overrides them. `programs` is
 * the folder of the PostgreSQL to run, and `bin('psql')` the path of a program in it.
 *
 * `kill('SIGKILL')` crashes the postmaster and all its children; any other signal goes to the
 * postmaster alone. `shutdown()` is a clean stop. `restart()` brings the server back with its data
 * on the same port. `freeze()` and `thaw()` suspend and resume all its processes. `stop()` ends it
 * for good and removes its data.
 */
export async function startPostgres({ port, settings = {}, programs } = {}) {
  const folder = programs ?? (await postgresFolder());
  return onPort(port, (chosen) => start(folder, chosen, settings));
}

async function start(folder, port, settings) {
  const daemon = createDaemon('postgres', 'SIGQUIT');
  const dir = join(daemon.dir, 'data');
  let binary;
  let postmaster;
  let crashed = false;

  async function create() {
    binary = daemon.reachable(join(folder, 'postgres'));
    const initdb = daemon.start(join(dirname(binary), 'initdb'), [...INITDB, dir]);
    if ((await initdb.exited) !== 0) throw new Error(`initdb failed:\n${initdb.output}`);
    const all = { listen_addresses: '127.0.0.1', port, unix_socket_directories: '', ...settings };
    const lines = Object.entries(all).map(
      ([name, value]) => `${name} = '${String(value).replaceAll("'", "''")}'\n`,
    );
    daemon.write('data/postgresql.conf', read(join(dir, 'postgresql.conf')) + lines.join(''));
  }

  /** Each child leads a process group of its own, so they are signalled one by one. */
  function signalAll(signal) {
    if (!postmaster?.running) return;
    // A stopped postmaster forks no child that the list would lack.
    postmaster.kill('SIGSTOP');
    for (const pid of childrenOf(postmaster.pid)) signalIfAlive(pid, signal);
    postmaster.kill(signal);
  }

  async function kill(signal = 'SIGKILL') {
    if (!postmaster?.running) return;
    if (signal === 'SIGKILL') {
      crashed = true;
      signalAll(signal);
    } else if (['SIGTERM', 'SIGINT', 'SIGQUIT'].includes(signal)) {
      signalAll('SIGCONT');
      postmaster.kill(signal);
    } else {
      postmaster.kill(signal);
      return;
    }
    await postmaster.exited;
  }

  const shutdown = () => kill('SIGINT');

  async function restart() {
    await shutdown();
    crashed = false;
    postmaster = daemon.start(binary, ['-D', dir]);
    await postmaster.until(() => {
      // After a crash, the file is the last postmaster's at first.
      const lines = read(join(dir, 'postmaster.pid')).split('\n');
      return Number(lines[0]) === postmaster.pid && /^(ready|standby)/.test(lines[7] ?? '');
    });
  }

  async function stop() {
    await kill('SIGQUIT');
    // A crash leaves shared memory behind, which only the next start on this folder frees.
    if (crashed) await daemon.start(binary, ['--single', '-F', '-D', dir, 'postgres']).exited;
    crashed = false;
    daemon.remove();
  }

  try {
    await create();
    await restart();
  } catch (error) {
    await stop();
    throw error;
  }

  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    port,
    dir,
    get pid() {
      return postmaster.pid;
    },
    bin: (name) => join(folder, name),
    stop,
    kill,
    shutdown,
    restart,
    freeze: () => signalAll('SIGSTOP'),
    thaw: () => signalAll('SIGCONT'),
  };
}

function read(file) {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT') return '';
    throw error;
  }
}

function childrenOf(pid) {
  const file = `/proc/${pid}/task/${pid}/children`;
  if (existsSync(file)) return read(file).match(/\d+/g)?.map(Number) ?? [];
  const { error, stdout } = spawnSync('pgrep', ['-P', String(pid)], { encoding: 'utf8' });
  if (error) throw error;
  return stdout.match(/\d+/g)?.map(Number) ?? [];
}

function signalIfAlive(pid, signal) {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
