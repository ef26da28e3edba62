// Finds the servers that the tests need, and gets those that are missing from apt.
import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, join, relative } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from '../../scripts/lib/lock.js';
import { cache } from '../../scripts/lib/paths.js';

/** The file called `name` on PATH or else in one of `folders`. */
export function onPath(name, folders = []) {
  return [...(process.env.PATH ?? '').split(delimiter), ...folders]
    .map((folder) => join(folder, name))
    .find((file) => fs.existsSync(file));
}

export function works(binary, versionFlag = '--version') {
  return spawnSync(binary, [versionFlag]).status === 0;
}

/** Of `commands`, keyed by package manager, the one for this machine. */
export function installCommand(commands) {
  const fallback = process.platform === 'win32' ? 'wsl --install' : commands.brew;
  return commands[Object.keys(commands).find((manager) => onPath(manager))] ?? fallback;
}

function exec(command, args, cwd) {
  const env = { ...process.env, LC_ALL: 'C', DEBIAN_FRONTEND: 'noninteractive' };
  return promisify(execFile)(command, args, { cwd, env });
}

/** Fetches the package lists, and resolves with a function that runs apt-get with `settings`. */
export async function updatedApt(settings, cwd) {
  const options = settings.flatMap((setting) => ['-o', setting]);
  const apt = (...args) => exec('apt-get', [...options, ...args], cwd);
  // One broken third-party source fails the update, though the distribution's lists arrived.
  await apt('update').catch((error) => console.error(error.stderr));
  return apt;
}

/**
 * Resolves with `.cache/<name>/<program>`, a launcher of a private copy, unpacked if need be.
 * `packages(apt)` names what to unpack; missing libraries are added. `programs(home)` lists the
 * unpacked files that get a launcher. `advice` says how to install the server by hand.
 */
export async function privateCopy({
  name,
  program,
  packages,
  programs,
  advice,
  versionFlag = '--version',
}) {
  const home = join(cache, name);
  const launcher = join(home, program);
  if (works(launcher, versionFlag)) return launcher;
  if (!onPath('apt-get') || !onPath('dpkg')) throw new Error(advice);
  try {
    await withLock(name, async () => {
      if (works(launcher, versionFlag)) return;
      console.error(`No ${program} on PATH: unpacking a private copy into .cache/${name}…`);
      await unpack(home, packages, programs);
      await exec(launcher, [versionFlag]);
    });
  } catch (error) {
    throw new Error(`Could not unpack ${name}: ${error.message}\n${advice}`, { cause: error });
  }
  return launcher;
}

/** apt works on lists and a cache of its own here, so it needs no root and changes no system file. */
async function unpack(home, packages, programs) {
  const work = fs.mkdtempSync(join(tmpdir(), 'forefetch-apt-'));
  // Built aside, since a process that finds a launcher does not wait for the lock.
  const partial = `${home}.partial`;
  try {
    fs.mkdirSync(join(work, 'lists/partial'), { recursive: true });
    fs.mkdirSync(join(work, 'cache/archives/partial'), { recursive: true });
    const settings = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}/cache`];
    const apt = await updatedApt(settings, work);
    const names = await packages(apt);
    const plan = await apt('install', '--simulate', '--no-install-recommends', ...names);
    const libraries = [...plan.stdout.matchAll(/^Inst (lib\S+)/gm)].map((match) => match[1]);
    await apt('download', ...names, ...libraries);

    fs.rmSync(partial, { recursive: true, force: true });
    for (const name of fs.readdirSync(work).filter((file) => file.endsWith('.deb'))) {
      await exec('dpkg', ['-x', name, partial], work);
    }
    for (const file of programs(partial)) {
      const script = launcherOf(relative(partial, file));
      fs.writeFileSync(join(partial, basename(file)), script, { mode: 0o755 });
    }
    fs.rmSync(home, { recursive: true, force: true });
    fs.renameSync(partial, home);
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}

// Finds its libraries beside itself. `exec` keeps the process id, so signals reach the server.
const launcherOf = (file) => `#!/bin/sh
here=$(dirname "$0")
for folder in "$here"/usr/lib/*-linux-* "$here"/lib/*-linux-* "$here"/usr/lib; do
  LD_LIBRARY_PATH="$folder\${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
done
export LD_LIBRARY_PATH
exec "$here/${file}" "$@"
`;
