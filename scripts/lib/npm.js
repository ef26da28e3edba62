import { spawnSync } from 'node:child_process';

/** Runs npm with its output on stderr, and exits if it fails. */
export function npm(args, cwd) {
  // On Windows npm is a batch file, which only a shell can start.
  const shell = process.platform === 'win32';
  const { status, error } = spawnSync('npm', args, { cwd, shell, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`"npm ${args.join(' ')}" failed${error ? `: ${error.message}` : '.'}`);
  process.exit(status ?? 1);
}
