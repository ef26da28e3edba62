import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome-stable', 'google-chrome'];
const MAC_APPS = ['Chromium', 'Google Chrome'].map(
  (name) => `/Applications/${name}.app/Contents/MacOS/${name}`,
);

const onPath = (name) =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);

const installed = () => NAMES.map(onPath).find(Boolean) ?? MAC_APPS.find(existsSync);

/** Resolves with the path of Chromium. As root on Debian, installs it if there is none. */
export async function browserBinary() {
  const { CHROMIUM_PATH: given } = process.env;
  if (given && !existsSync(given)) throw new Error(`CHROMIUM_PATH: there is no file ${given}.`);
  if (given) return given;
  if (process.getuid?.() === 0 && onPath('apt-get')) {
    try {
      // Looking under the lock too: the command is there before its installation is complete.
      await withLock('chromium', () => installed() ?? install());
    } catch (error) {
      throw new Error(`Could not install Chromium: ${error.message}${advice()}`, { cause: error });
    }
  }
  const found = installed();
  if (!found) throw new Error(advice());
  return found;
}

async function install() {
  console.error('No Chromium on PATH: installing it with apt-get…');
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const apt = (...args) =>
    promisify(execFile)('apt-get', ['-qq', '-o', 'DPkg::Lock::Timeout=120', ...args], {
      env,
      maxBuffer: 2 ** 26,
    });
  // One broken third-party source fails the update, though the distribution's lists arrived.
  await apt('update').catch((error) => console.error(error.stderr));
  await apt('install', '--yes', '--no-install-recommends', 'chromium', 'fonts-dejavu-core');
}

function advice() {
  const commands = {
    brew: 'brew install --cask google-chrome',
    'apt-get': 'sudo apt-get install chromium',
    dnf: 'sudo dnf install chromium',
    apk: 'sudo apk add chromium',
    pacman: 'sudo pacman -S chromium',
    zypper: 'sudo zypper install chromium',
  };
  const command = commands[Object.keys(commands).find(onPath)];
  const need = 'The tests need Chromium or Chrome, on PATH or named by CHROMIUM_PATH.';
  return command ? `${need} Run: ${command}` : need;
}
