import { execFile } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';
import { cache } from '../../scripts/lib/paths.js';
import { onPath } from './apt.js';

const ADVICE =
  'The tests of MongoDB need mongod 6 or later. Put it on PATH, or install micromamba, with which they get it from conda-forge.';

/** Resolves with the path of `mongod`: an installed one, or else conda-forge's, put into .cache. */
export async function mongodBinary() {
  const installed = onPath('mongod');
  if (installed) return installed;
  const home = join(cache, 'mongodb');
  // Written last, so that an installation that was cut short does not count.
  const done = join(home, '.installed');
  await withLock('mongodb', async () => {
    if (existsSync(done)) return;
    if (!onPath('micromamba')) throw new Error(ADVICE);
    console.error('No mongod on PATH: installing a private copy into .cache/mongodb…');
    rmSync(home, { recursive: true, force: true });
    const source = ['--override-channels', '--channel', 'conda-forge', 'mongodb>=6'];
    await promisify(execFile)('micromamba', ['create', '-qy', '--prefix', home, ...source]).catch(
      (cause) => {
        throw new Error(`Could not install mongod: ${cause.message}\n${ADVICE}`, { cause });
      },
    );
    writeFileSync(done, '');
  });
  return join(home, 'bin/mongod');
}
