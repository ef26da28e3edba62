import { execFile } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';
import { cache } from '../../scripts/lib/paths.js';
import { onPath } from './apt.js';

const ADVICE =
  'The tests of MySQL need mysqld 8 or later. Put it on PATH, or install micromamba, with which they get it from conda-forge.';

/** Resolves with the path of `mysqld`: an installed one, or else conda-forge's, put into .cache. */
export async function mysqldBinary() {
  const installed = onPath('mysqld');
  if (installed) return installed;
  const home = join(cache, 'mysql');
  // Written last, so that an installation that was cut short does not count.
  const done = join(home, '.installed');
  await withLock('mysql', async () => {
    if (existsSync(done)) return;
    if (!onPath('micromamba')) throw new Error(ADVICE);
    console.error('No mysqld on PATH: installing a private copy into .cache/mysql…');
    rmSync(home, { recursive: true, force: true });
    const source = ['--override-channels', '--channel', 'conda-forge', 'mysql-server>=8'];
    await promisify(execFile)('micromamba', ['create', '-qy', '--prefix', home, ...source]).catch(
      (cause) => {
        throw new Error(`Could not install mysqld: ${cause.message}\n${ADVICE}`, { cause });
      },
    );
    writeFileSync(done, '');
  });
  return join(home, 'bin/mysqld');
}
