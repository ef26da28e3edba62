import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { npm } from '../../scripts/lib/npm.js';

const folder = fileURLToPath(new URL('.', import.meta.url));
const locked = new URL('package-lock.json', import.meta.url);
/** Written last, so that a build that was cut short does not count as done. */
const built = new URL(`node_modules/.built-lock-${process.versions.modules}.json`, import.meta.url);

/** Installs the peers, unless those of this lockfile are there, built for this version of Node. */
export function installPeers() {
  if (existsSync(built) && readFileSync(built).equals(readFileSync(locked))) return;
  console.error('Installing the peers and compiling their SQLite drivers, once…');
  // With --node24, the Node on PATH is another than this one.
  const bin = dirname(process.execPath);
  process.env.PATH = bin + delimiter + process.env.PATH;
  if (existsSync(join(bin, '../include/node'))) process.env.npm_config_nodedir = dirname(bin);
  npm(['ci', '--ignore-scripts', '--no-audit', '--no-fund'], folder);
  process.env.npm_config_build_from_source = 'true';
  npm(['rebuild', '--ignore-scripts=false', 'sqlite3', 'better-sqlite3'], folder);
  copyFileSync(locked, built);
}
