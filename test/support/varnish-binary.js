import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';

const ADVICE =
  'The test needs varnishd with its xkey module. On Debian, run: sudo apt-get install varnish varnish-modules';

const onPath = (name) =>
  [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync);

/** The path of a varnishd that can load xkey. */
function installed() {
  const binary = onPath('varnishd');
  if (!binary) return undefined;
  const folder = mkdtempSync(join(tmpdir(), 'forefetch-vcl-'));
  const file = join(folder, 'probe.vcl');
  writeFileSync(file, 'vcl 4.1; import xkey; backend default none;');
  const args = ['-C', '-j', 'none', '-n', folder, '-f', file];
  const { status } = spawnSync(binary, args, { stdio: 'ignore' });
  rmSync(folder, { recursive: true, force: true });
  return status === 0 ? binary : undefined;
}

/** Resolves with the path of varnishd. As root on Debian, installs it if there is none. */
export async function varnishBinary() {
  const mayInstall = process.getuid?.() === 0 && onPath('apt-get');
  const found = await withLock('varnish', () => installed() ?? (mayInstall && install()));
  if (!found) throw new Error(ADVICE);
  return found;
}

async function install() {
  console.error('No Varnish with xkey: installing it with apt-get…');
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const apt = (...args) =>
    promisify(execFile)('apt-get', ['-qq', '-o', 'DPkg::Lock::Timeout=120', ...args], { env });
  // One broken third-party source fails the update, though the distribution's lists arrived.
  await apt('update').catch((error) => console.error(error.stderr));
  await apt('install', '--yes', '--no-install-recommends', 'varnish', 'varnish-modules');
  return installed();
}
