// Runs vitest with these arguments on Node 24, which is fetched into .cache unless this is it.
import { spawnSync } from 'node:child_process';
import { delimiter, dirname, join } from 'node:path';
import { installInCache } from './lib/install-in-cache.js';
import { root } from './lib/paths.js';

function node24() {
  if (process.version.startsWith('v24.')) return process.execPath;
  if (process.platform !== 'linux') {
    console.error('This script fetches Node 24 for Linux only. Install it, and run this with it.');
    process.exit(1);
  }
  const name = `node-linux-${process.arch}`;
  return join(installInCache('node24', { [name]: '24' }), 'node_modules', name, 'bin/node');
}

const binary = node24();
const env = { ...process.env, PATH: dirname(binary) + delimiter + process.env.PATH };
const node = (...args) => spawnSync(binary, args, { cwd: root, env, stdio: 'inherit' });
node('--version');
const { status } = node('node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2));
process.exitCode = status ?? 1;
