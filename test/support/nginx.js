import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { installCommand, onPath, privateCopy } from './apt.js';
import { createDaemon, onPort } from './daemon.js';

const INSTALL = { brew: 'brew install nginx', 'apt-get': 'sudo apt-get install nginx' };

const nginxBinary = async () =>
  onPath('nginx', ['/usr/sbin']) ??
  privateCopy({
    name: 'nginx',
    program: 'nginx',
    versionFlag: '-v',
    packages: () => ['nginx'],
    programs: (home) => [join(home, 'usr/sbin/nginx')],
    advice: `The test needs nginx on PATH. Run: ${installCommand(INSTALL)}`,
  });

/** Starts nginx before a port of this machine, with its default buffering and with gzip for every type. */
export async function startNginx(upstream) {
  const binary = await nginxBinary();
  return onPort(undefined, async (port) => {
    const daemon = createDaemon('nginx', 'SIGKILL', { asSelf: true });
    const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
    const config = `daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off;
        ${folders.map((name) => `${name}_temp_path ${name};`).join(' ')}
        gzip on; gzip_types *; gzip_proxied any;
        server {
          listen 127.0.0.1:${port};
          location / { proxy_pass http://127.0.0.1:${upstream}; proxy_set_header Host $http_host; }
        }
      }`;
    const file = daemon.write('nginx.conf', config);
    const child = daemon.start(binary, ['-p', daemon.dir, '-e', 'stderr', '-c', file]);
    async function stop() {
      child.kill('SIGKILL');
      await child.exited;
      daemon.remove();
    }
    try {
      await child.until(() => existsSync(join(daemon.dir, 'nginx.pid')));
    } catch (error) {
      await stop();
      throw error;
    }
    return { port, stop };
  });
}
