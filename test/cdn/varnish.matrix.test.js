// A real Varnish, with the VCL of docs/cdn.md.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { varnish } from 'forefetch';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { as, clientOf } from '../support/http.js';
import { BACKENDS, bearer, gate, startSite } from '../support/site.js';
import { varnishBinary } from '../support/varnish-binary.js';
import { engineWith, ODD_TAGS, TOKEN } from './support.js';

const [, VCL] = /```vcl\n(.*?)```/s.exec(fs.readFileSync(join(root, 'docs/cdn.md'), 'utf8'));
let binary;
beforeAll(async () => void (binary = await varnishBinary()), 300_000);

async function startVarnish(appPort) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'forefetch-varnish-'));
  const file = join(folder, 'site.vcl');
  fs.writeFileSync(file, VCL.replace('3000', appPort).replace('your-token', TOKEN));
  const addresses = ['-a', '127.0.0.1:0', '-T', '127.0.0.1:0'];
  const args = ['-F', '-j', 'none', '-n', folder, '-f', file, '-s', 'malloc,16m', ...addresses];
  const child = spawn(binary, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    child.kill();
    await closed;
    fs.rmSync(folder, { recursive: true, force: true });
  });
  let output = '';
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => (output += text).includes('Child starts') && resolve());
    closed.then(() => reject(new Error(`Varnish ended:\n${output}`)));
  });
  const env = { PATH: `${dirname(binary)}:${process.env.PATH}` };
  const asked = await promisify(execFile)('varnishadm', ['-n', folder, 'debug.listen_address'], {
    env,
  });
  return Number(/127\.0\.0\.1 (\d+)/.exec(asked.stdout)[1]);
}

test.each(BACKENDS)('%s: Varnish keeps public entries until they are purged', async (backend) => {
  // Varnish needs the app's port, and the app needs Varnish's.
  const purge = (...args) => varnish({ url, token: TOKEN }).purge(...args);
  const cdn = { ...varnish({ url: 'http://127.0.0.1' }), purge };
  let [runs, held] = [0, undefined];
  const site = await startSite({ backend }, { cdn }, (app, prefetch) => {
    const tags = ['menu', ...ODD_TAGS];
    app.get(
      '/menu/:day',
      bearer,
      prefetch.cache({ shared: true, cdn: true, tags }),
      async (req, res) => {
        const run = ++runs;
        await held?.pass();
        res.json({ run, size: req.headers['x-size'], user: req.user?.id });
      },
    );
  });
  const edge = clientOf(await startVarnish(site.port));
  const url = `http://127.0.0.1:${edge.port}`;
  /** X-Varnish has a second id on a hit. */
  const read = async (headers, path = '/menu/monday') => {
    const response = await edge.get(path, headers);
    expect(response.headers.xkey).toBeUndefined();
    return `${response.headers['x-varnish'].includes(' ') ? 'edge' : 'app'} ${response.json.run}`;
  };
  const refilled = async () => {
    const next = runs + 1;
    expect([await read(), await read()]).toEqual([`app ${next}`, `edge ${next}`]);
  };

  await refilled();
  const many = Array.from({ length: 200 }, (_, id) => `${id}`.padEnd(100, 'x'));
  await site.prefetch.invalidate({ tags: many, urls: '/menu/friday' });
  expect(await read()).toBe('edge 1');
  for (const selection of [
    ...['menu', ...ODD_TAGS].map((tags) => ({ tags })),
    { routes: '/menu/:name' },
    ...['/menu/monday', '/menu/*', '/menu/monda*', '*'].map((urls) => ({ urls })),
  ]) {
    await site.prefetch.invalidate(selection);
    await refilled();
  }
  await site.prefetch.clear();
  await refilled();

  for (const size of ['large', 'small', 'large'])
    expect((await edge.get('/menu/monday', { 'x-size': size })).json.size).toBe(size);
  expect((await edge.get('/menu/sunday', as('ann'))).json.user).toBe('ann');
  expect((await edge.get('/menu/sunday')).json.user).toBeUndefined();
  // Varnish's own rules would keep this one, which was made for a client with a key.
  await site.prefetch.idle();
  await read({ 'x-api-key': 'k' }, '/menu/saturday');
  expect(await read({ 'x-api-key': 'k' }, '/menu/saturday')).toMatch(/^app/);

  await site.prefetch.idle();
  await site.prefetch.clear();
  held = gate();
  const overtaken = read();
  await held.reached;
  await site.prefetch.invalidate({ tags: 'menu' });
  held.open();
  const outdated = (await overtaken).replace('app', 'edge');
  await expect.poll(() => read()).not.toBe(outdated);

  await expect(engineWith(varnish({ url, token: 'wrong' })).clear()).rejects.toThrow(
    'answered 403',
  );
});
