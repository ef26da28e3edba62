// Installs the locked dependencies if any is missing, so that each npm script works in a fresh
// clone. It runs before node_modules exists, and so imports nothing from there.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { npm } from './lib/npm.js';
import { root } from './lib/paths.js';

const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), 'utf8'));
const { dependencies, devDependencies } = readJson('package.json');
const { packages } = readJson('package-lock.json');

function isInstalled(name) {
  const folder = `node_modules/${name}`;
  if (!existsSync(join(root, folder, 'package.json'))) return false;
  return readJson(folder, 'package.json').version === packages[folder]?.version;
}

if (!Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) {
  console.error('Installing dependencies…');
  npm(
    ['install', '--no-save', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'],
    root,
  );
}
