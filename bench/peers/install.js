import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { npm } from '../../scripts/lib/npm.js';

const folder = fileURLToPath(new URL('.', import.meta.url));
const locked = new URL('package-lock.json', import.meta.url);
/** Written last, so that a build that was cut short does not count as done. */
const built = new URL('node_modules/.built-lock.json', import.meta.url);

/** Installs the peers, unless those of this lockfile are there. */
export function installPeers() {
  if (existsSync(built) && readFileSync(built).equals(readFileSync(locked))) return;
  console.error('Installing the peers and compiling their SQLite drivers, once…');
  npm(['ci', '--ignore-scripts', '--no-audit', '--no-fund'], folder);
  process.env.npm_config_build_from_source = 'true';
  npm(['rebuild', '--ignore-scripts=false', 'sqlite3', 'better-sqlite3'], folder);
  copyFileSync(locked, built);
}
