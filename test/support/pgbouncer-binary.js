import { join } from 'node:path';
import { installCommand, onPath, privateCopy } from './apt.js';

const INSTALL = {
  brew: 'brew install pgbouncer',
  'apt-get': 'sudo apt-get install pgbouncer',
  dnf: 'sudo dnf install pgbouncer',
  apk: 'sudo apk add pgbouncer',
  pacman: 'sudo pacman -S pgbouncer',
  zypper: 'sudo zypper install pgbouncer',
};

/** Resolves with the path of an installed PgBouncer, or else of a private copy in .cache. */
export async function pgBouncerBinary() {
  return (
    onPath('pgbouncer', ['/usr/sbin']) ??
    privateCopy({
      name: 'pgbouncer',
      program: 'pgbouncer',
      packages: () => ['pgbouncer'],
      programs: (home) => [join(home, 'usr/sbin/pgbouncer')],
      advice: `The test needs pgbouncer on PATH. Run: ${installCommand(INSTALL)}`,
    })
  );
}
