import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withLock } from '../../scripts/lib/lock.js';
import { onPath, updatedApt } from './apt.js';

const ADVICE =
  'The test needs varnishd with its xkey module. On Debian, run: sudo apt-get install varnish varnish-modules';

/** The path of a varnishd that can load xkey. */
function installed() {
  const binary = onPath('varnishd', ['/usr/sbin']);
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
  const apt = await updatedApt(['quiet=2', 'DPkg::Lock::Timeout=120']);
  await apt('install', '--yes', '--no-install-recommends', 'varnish', 'varnish-modules');
  return installed();
}
