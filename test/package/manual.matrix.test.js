// Follows each framework's page as a new user would: its files, its commands and its curl lines.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { root } from '../../scripts/lib/paths.js';
import { redisSettings, writeFiles } from '../cli/project.js';
import { openBrowser } from '../support/browser.js';
import { run } from '../support/process.js';

const FRAMEWORKS = ['express', 'fastify', 'nest'];
const INSTALL_MS = 300_000;
const browser = await openBrowser();
const scratch = fs.mkdtempSync(join(tmpdir(), 'forefetch-manual-'));
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));

function blocksOf(framework) {
  const page = fs.readFileSync(join(root, `docs/${framework}.md`), 'utf8');
  return Array.from(page.matchAll(/^```\w+\n(.*?)^```/gms), ([, code]) => code);
}

async function shell(cwd, script) {
  const { code, stdout, output } = await run('sh', ['-ec', script], { cwd, timeout: INSTALL_MS });
  expect(code, output).toBe(0);
  return stdout;
}

/** In a process group of its own, because neither a shell nor npm passes a signal on. */
async function startCommand(script, ready, cwd, env) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PREFETCH_'));
  const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, detached: true };
  const child = spawn('sh', ['-ec', `exec 2>&1\n${script}`], options);
  let [output, running] = ['', true];
  const closed = once(child, 'close').then(() => (running = false));
  const stop = () => (running && process.kill(-child.pid, 'SIGKILL'), closed);
  onTestFinished(stop);
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => (output += text).includes(ready) && resolve());
    closed.then(() => reject(new Error(`${script} ended:\n${output}`)));
  });
  return { output, stop };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** The comment on a curl line is the status of its response, or a header. */
async function checkCurlLines(script) {
  const expected = Array.from(script.matchAll(/^curl .* # (.+)$/gm), ([, comment]) => comment);
  const responses = (await shell(scratch, script)).split('HTTP/1.1 ').slice(1);
  const seen = responses.map((response, at) =>
    /^\d+$/.test(expected[at])
      ? response.slice(0, 3)
      : `Cache-Status: ${/^cache-status: (.*)/im.exec(response)?.[1]}`,
  );
  expect(seen).toEqual(expected);
  return seen;
}

beforeAll(async () => {
  const named = FRAMEWORKS.flatMap((framework) => {
    const lines = blocksOf(framework)[0].matchAll(/^npm install (?:--save-dev )?([^<\n]+)/gm);
    return Array.from(lines).flatMap(([, names]) => names.trim().split(' '));
  });
  const asTested = named.map((name) => `'${name}@${manifest.devDependencies[name]}'`).join(' ');
  await shell(root, `npm pack --pack-destination '${scratch}'`);
  writeFiles(scratch, { 'package.json': '{ "type": "module", "private": true }' });
  const tarball = `./forefetch-${manifest.version}.tgz`;
  await shell(scratch, `npm install --prefer-offline --no-audit --no-fund ${tarball} ${asTested}`);
}, INSTALL_MS);

test.for(FRAMEWORKS)('docs/%s.md works as written', { timeout: 120_000 }, async (framework) => {
  const dir = join(scratch, framework);
  const port = await freePort();
  const blocks = blocksOf(framework).map((code) => code.replaceAll('3000', port));
  const command = blocks.find((code) => /^(npx tsc && )?node /.test(code));
  const curls = blocks.filter((code) => /^curl /m.test(code));
  expect(curls).toHaveLength(2);

  // `npx` looks for a command no further up than the nearest package.json, so there is none here.
  for (const code of blocks) {
    const [, name, continued] = /^(?:\/\/|#) (\S+\.\w+)(, continued)?\n/.exec(code) ?? [];
    if (continued) fs.appendFileSync(join(dir, name), code);
    else if (name) writeFiles(dir, { [name]: code });
    if (!curls.includes(code)) continue;
    const server = await startCommand(command, 'Listening', dir);
    expect(await checkCurlLines(code)).toContain('Cache-Status: forefetch; hit');
    await server.stop();
  }

  const env = redisSettings();
  const worker = blocks.find((code) => code.startsWith('npx forefetch worker'));
  await Promise.all([
    startCommand(worker, 'Worker ready', dir, env),
    startCommand(command.replace('npx tsc && ', ''), 'Listening', dir, env),
  ]);
  await checkCurlLines(curls[0]);
});

test.each(FRAMEWORKS)('npm run example:%s hits, and has a dashboard', async (framework) => {
  // Without the script that builds first: the test run has done that.
  const script = `npm run --ignore-scripts example:${framework}`;
  const { output } = await startCommand(script, '/api/profile\n', root, { PORT: '0' });
  const [, dashboard, lines] = /dashboard at (\S+)\. Try:(.*)/s.exec(output);
  expect(await shell(root, lines)).toMatch(/^cache-status: forefetch; hit\r$/im);

  const page = await browser.newPage();
  await page.goto(dashboard);
  await expect
    .poll(() => page.reload().then(() => page.innerText('body')))
    .toContain('after-login');
  await page.fill('#tag', 'profile');
  const posted = page.waitForResponse((response) => response.request().method() === 'POST');
  await page.click('text=Clear tag');
  expect((await posted).status()).toBe(200);
});
