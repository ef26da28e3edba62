import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';
import { cache } from '../../scripts/lib/paths.js';

const home = join(cache, 'redis');
const launcher = join(home, 'redis-server');

// Finds its libraries beside itself. `exec` keeps the process id, so signals reach Redis.
const LAUNCHER = `#!/bin/sh
here=$(dirname "$0")
for folder in "$here"/usr/lib/*-linux-* "$here"/lib/*-linux-* "$here"/usr/lib; do
  LD_LIBRARY_PATH="$folder\${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
done
export LD_LIBRARY_PATH
exec "$here/usr/bin/redis-server" "$@"
`;

/**
 * Resolves with the path of a Redis server, which also serves for --sentinel and cluster mode:
 * the one on PATH or else, on Debian and Ubuntu, a private copy unpacked into .cache.
 */
export async function redisBinary() {
  const installed = onPath('redis-server') ?? onPath('valkey-server');
  if (installed) return installed;
  if (works(launcher)) return launcher;
  if (!onPath('apt-get') || !onPath('dpkg')) throw new Error(advice());
  try {
    await withLock('redis', () => works(launcher) || unpack());
  } catch (error) {
    throw new Error(`Could not unpack Redis: ${error.message}\n${advice()}`, { cause: error });
  }
  return launcher;
}

function onPath(name) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find((file) => fs.existsSync(file));
}

function works(binary) {
  return spawnSync(binary, ['--version']).status === 0;
}

function advice() {
  const commands = {
    brew: 'brew install redis',
    'apt-get': 'sudo apt-get install redis-server',
    dnf: 'sudo dnf install valkey',
    apk: 'sudo apk add redis',
    pacman: 'sudo pacman -S valkey',
    zypper: 'sudo zypper install redis',
  };
  const fallback = process.platform === 'win32' ? 'wsl --install' : commands.brew;
  const command = commands[Object.keys(commands).find(onPath)] ?? fallback;
  return `The tests need redis-server or valkey-server on PATH. Run: ${command}`;
}

/** apt works on lists and a cache of its own here, so it needs no root and changes no system file. */
async function unpack() {
  console.error('No redis-server on PATH: unpacking a private copy into .cache/redis…');
  const work = fs.mkdtempSync(join(tmpdir(), 'forefetch-apt-'));
  const exec = (command, args) =>
    promisify(execFile)(command, args, { cwd: work, env: { ...process.env, LC_ALL: 'C' } });
  const settings = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}/cache`];
  const apt = (...args) => exec('apt-get', [...settings.flatMap((s) => ['-o', s]), ...args]);
  try {
    fs.mkdirSync(join(work, 'lists/partial'), { recursive: true });
    fs.mkdirSync(join(work, 'cache/archives/partial'), { recursive: true });
    // One broken third-party source fails the update, though the distribution's lists arrived.
    await apt('update').catch((error) => console.error(error.stderr));
    const plan = await apt('install', '--simulate', '--no-install-recommends', 'redis-server');
    const libraries = [...plan.stdout.matchAll(/^Inst (lib\S+)/gm)].map((match) => match[1]);
    await apt('download', 'redis-server', 'redis-tools', ...libraries);

    fs.rmSync(home, { recursive: true, force: true });
    for (const name of fs.readdirSync(work).filter((file) => file.endsWith('.deb'))) {
      await exec('dpkg', ['-x', name, home]);
    }
    fs.writeFileSync(launcher, LAUNCHER, { mode: 0o755 });
    await exec(launcher, ['--version']);
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}
