import { join } from 'node:path';
import { installCommand, onPath, privateCopy } from './apt.js';

const INSTALL = {
  brew: 'brew install redis',
  'apt-get': 'sudo apt-get install redis-server',
  dnf: 'sudo dnf install valkey',
  apk: 'sudo apk add redis',
  pacman: 'sudo pacman -S valkey',
  zypper: 'sudo zypper install redis',
};

/**
 * Resolves with the path of a Redis server, which also serves for --sentinel and cluster mode:
 * the one on PATH or else, on Debian and Ubuntu, a private copy unpacked into .cache.
 */
export async function redisBinary() {
  return (
    onPath('redis-server') ??
    onPath('valkey-server') ??
    privateCopy({
      name: 'redis',
      program: 'redis-server',
      packages: () => ['redis-server', 'redis-tools'],
      programs: (home) => [join(home, 'usr/bin/redis-server')],
      advice: `The tests need redis-server or valkey-server on PATH. Run: ${installCommand(INSTALL)}`,
    })
  );
}
