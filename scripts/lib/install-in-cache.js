import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { npm } from './npm.js';
import { cache } from './paths.js';

/**
 * Installs other versions than the locked ones into a folder of .cache, once, and returns that
 * folder. Peers that are not listed are found in the checkout's own node_modules.
 */
export function installInCache(name, dependencies) {
  const folder = join(cache, name);
  const manifest = JSON.stringify({ private: true, type: 'module', dependencies });
  const done = join(folder, 'installed');
  if (existsSync(done) && readFileSync(done, 'utf8') === manifest) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), manifest);
  const flags = [
    '--legacy-peer-deps',
    '--ignore-scripts',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
  ];
  npm(['install', ...flags], folder);
  writeFileSync(done, manifest);
  return folder;
}
