import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';
import { cache, root } from '../../scripts/lib/paths.js';

export const FIRST_RELEASE = '1dfa167';
export const SECOND_RELEASE = '5bda7e6';

const require = createRequire(import.meta.url);
const exec = promisify(execFile);

/** Builds a released commit from git history, once. Resolves with the folder of that package. */
export function releasedFolder(commit = FIRST_RELEASE) {
  const folder = join(cache, `released-${commit}`);
  return withLock('released', async () => {
    if (fs.existsSync(join(folder, 'built'))) return folder;
    fs.rmSync(folder, { recursive: true, force: true });
    fs.mkdirSync(folder);
    const archive = join(folder, 'source.tar');
    const paths = ['src', 'package.json', 'tsconfig.json'];
    await exec('git', ['archive', '-o', archive, commit, ...paths], { cwd: root });
    await exec('tar', ['-xf', archive], { cwd: folder });
    const tsc = [require.resolve('typescript/bin/tsc'), '--noCheck', '--declaration', 'false'];
    await exec(process.execPath, tsc, { cwd: folder });
    fs.writeFileSync(join(folder, 'built'), '');
    return folder;
  });
}

/** The exports of a released commit. */
export const loadReleased = async (commit) =>
  require(join(await releasedFolder(commit), 'dist/index.js'));
