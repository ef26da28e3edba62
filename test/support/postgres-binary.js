import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { installCommand, onPath, privateCopy } from './apt.js';

const PROGRAMS = ['postgres', 'initdb', 'psql', 'pg_dump'];

const INSTALL = {
  brew: 'brew install postgresql@17',
  'apt-get': 'sudo apt-get install postgresql',
  dnf: 'sudo dnf install postgresql-server',
  apk: 'sudo apk add postgresql',
  pacman: 'sudo pacman -S postgresql',
  zypper: 'sudo zypper install postgresql-server',
};

/** The `bin` of each folder in `parent` that matches `pattern`, newest version first. */
function versions(parent, pattern = /^\d/) {
  return (existsSync(parent) ? readdirSync(parent) : [])
    .filter((name) => pattern.test(name))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
    .map((name) => join(parent, name, 'bin'));
}

function* candidates() {
  const server = onPath('postgres');
  if (server) yield* [dirname(realpathSync(server)), dirname(server)];
  yield* versions('/usr/lib/postgresql');
  for (const brew of ['/opt/homebrew/opt', '/usr/local/opt']) yield* versions(brew, /^postgresql/);
  const { status, stdout } = spawnSync('pg_config', ['--bindir'], { encoding: 'utf8' });
  if (status === 0) yield stdout.trim();
}

/**
 * Resolves with the folder of PostgreSQL's programs: an installed one or else, on Debian and
 * Ubuntu, a private copy unpacked into .cache.
 */
export async function postgresFolder() {
  for (const folder of candidates()) {
    if (PROGRAMS.every((name) => existsSync(join(folder, name)))) return folder;
  }
  return privatePostgresFolder();
}

/** The private copy, whatever is installed. */
export async function privatePostgresFolder() {
  const server = await privateCopy({
    name: 'postgres',
    program: 'postgres',
    async packages(apt) {
      // The package `postgresql` holds nothing, but its version begins with the current major.
      const { stdout } = await apt('download', '--print-uris', 'postgresql');
      const [, major] = stdout.match(/ postgresql_(\d+)/);
      return [`postgresql-${major}`, `postgresql-client-${major}`];
    },
    programs(home) {
      const [folder] = versions(join(home, 'usr/lib/postgresql'));
      return readdirSync(folder).map((name) => join(folder, name));
    },
    advice: `The tests need PostgreSQL 13 or later. Run: ${installCommand(INSTALL)}`,
  });
  return dirname(server);
}
