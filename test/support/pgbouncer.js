import { createDaemon, onPort } from './daemon.js';
import { pgBouncerBinary } from './pgbouncer-binary.js';

/**
 * Starts a PgBouncer before every database of `postgres`, which has a `url`. `mode` is its
 * `pool_mode`, and the other options are lines of its `[pgbouncer]` section.
 */
export async function startPgBouncer(postgres, { mode = 'transaction', ...settings } = {}) {
  const binary = await pgBouncerBinary();
  return onPort(undefined, (port) =>
    start(binary, new URL(postgres.url), port, { pool_mode: mode, ...settings }),
  );
}

async function start(binary, target, port, settings) {
  const daemon = createDaemon('pgbouncer', 'SIGKILL');
  let child;

  async function stop() {
    child?.kill('SIGKILL');
    await child?.exited;
    daemon.remove();
  }

  try {
    const lines = Object.entries({
      listen_addr: '127.0.0.1',
      listen_port: port,
      unix_socket_dir: '',
      auth_type: 'trust',
      auth_file: daemon.write('users.txt', `"${target.username}" ""\n`),
      ...settings,
    }).map(([name, value]) => `${name} = ${value}`);
    const databases = `* = host=${target.hostname} port=${target.port}`;
    const text = ['[databases]', databases, '[pgbouncer]', ...lines, ''].join('\n');
    child = daemon.start(daemon.reachable(binary), [daemon.write('pgbouncer.ini', text)]);
    await child.until(() => child.output.includes('process up'));
  } catch (error) {
    await stop();
    throw error;
  }

  return { url: Object.assign(new URL(target), { port }).href, port, stop };
}
