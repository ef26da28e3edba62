import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { mysqldBinary } from './mysql-binary.js';

/** A MySQL server on a Unix socket, whose `root` has no password. */
export async function startMysql() {
  const binary = await mysqldBinary();
  const home = mkdtempSync(join(tmpdir(), 'forefetch-mysql-'));
  const socketPath = join(home, 'socket');
  const flags = [
    '--no-defaults',
    `--datadir=${join(home, 'data')}`,
    '--innodb-flush-method=nosync',
    '--innodb-redo-log-capacity=8M',
    '--performance-schema=off',
    '--skip-log-bin',
    ...(process.getuid() === 0 ? ['--user=root'] : []),
  ];
  await promisify(execFile)(binary, [...flags, '--initialize-insecure']);
  const listening = ['--skip-networking', '--loose-mysqlx=off', `--socket=${socketPath}`];
  const server = spawn(binary, [...flags, ...listening], { stdio: 'ignore' });
  const exited = once(server, 'exit');
  while (!existsSync(socketPath)) {
    if (server.exitCode !== null) throw new Error(`mysqld ended with code ${server.exitCode}.`);
    await sleep(50);
  }
  return {
    login: { socketPath, user: 'root' },
    async stop() {
      server.kill('SIGKILL');
      await exited;
      rmSync(home, { recursive: true, force: true });
    },
  };
}
