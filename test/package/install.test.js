import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { root } from '../../scripts/lib/paths.js';
import { redisSettings, serve, shop, startForTest, writeFiles } from '../cli/project.js';
import { run } from '../support/process.js';

const INSTALL_MS = 300_000;
const scratch = fs.mkdtempSync(join(tmpdir(), 'forefetch-package-'));
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));

async function succeed(cwd, command, ...args) {
  const { code, stdout, output } = await run(command, args, { cwd, timeout: INSTALL_MS });
  expect(code, output).toBe(0);
  return stdout;
}

async function install(dir, ...packages) {
  writeFiles(dir, { ...shop, 'package.json': '{ "type": "module", "private": true }' });
  await succeed(dir, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
}

const asTested = (name) => `${name}@${manifest.devDependencies[name]}`;

describe('the packed tarball, installed outside the checkout', () => {
  const dir = join(scratch, 'from-tarball');
  const node = (...args) => succeed(dir, process.execPath, ...args);

  beforeAll(async () => {
    await succeed(root, 'npm', 'pack', '--pack-destination', scratch);
    const tarball = join(scratch, `forefetch-${manifest.version}.tgz`);
    await install(dir, tarball, ...['express', '@types/express', '@types/node'].map(asTested));
  }, INSTALL_MS);

  test('holds every file that it exports, and no sources', () => {
    const installed = join(dir, 'node_modules/forefetch');
    const exported = Object.values(manifest.exports).flatMap((entry) =>
      typeof entry === 'string' ? entry : Object.values(entry),
    );
    expect(exported.filter((file) => !fs.existsSync(join(installed, file)))).toEqual([]);
    const shipped = fs.readdirSync(installed).filter((name) => name !== 'node_modules');
    expect(shipped.sort()).toEqual(['LICENSE', 'README.md', 'dist', 'package.json']);
  });

  test('gives import and require the same module, and has the schema', async () => {
    const script = `import('forefetch').then(({ createPrefetch }) => console.log(
      typeof createPrefetch,
      createPrefetch === require('forefetch').createPrefetch,
      'rules' in require('forefetch/rules.schema.json').properties))`;
    expect(await node('--input-type=commonjs', '-e', script)).toBe('function true true\n');
  });

  test('has types for ES modules and CommonJS', async () => {
    const code = `
      import express from 'express';
      import { createPrefetch } from 'forefetch';
      const prefetch = createPrefetch({ ttl: '5s' });
      const app = express();
      prefetch.attach(app);
      app.get('/:id', prefetch.trigger(), prefetch.target(), (req, res) => { res.json(req.params.id); });
      // @ts-expect-error: no such option
      createPrefetch({ tll: '5s' });`;
    writeFiles(dir, { 'esm.mts': code, 'common.cts': code });
    const tsc = join(root, 'node_modules/typescript/bin/tsc');
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--types', 'node'];
    expect(await node(tsc, ...flags, 'esm.mts', 'common.cts')).toBe('');
  }, 120_000);

  test('serves a hit that a separate worker process made', async () => {
    const options = { cwd: dir, env: redisSettings() };
    const worker = startForTest(
      ['node_modules/.bin/forefetch', 'worker', '--app', 'app.js'],
      options,
    );
    const [get] = await Promise.all([serve(options), worker.waitFor('Worker ready')]);
    await get('/api/items');
    await worker.waitFor(/^stored$/);
    const { cache, body } = await get('/api/items/1');
    expect(cache).toContain('forefetch; hit');
    expect(body).toEqual({ id: '1', pid: worker.pid });
  });
});

test('installing from a git URL builds the package', { timeout: INSTALL_MS }, async () => {
  // A repository of the working files, so that uncommitted changes are tested too.
  const repository = join(scratch, 'repository');
  const needed = [
    'src',
    'scripts',
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    '.gitignore',
  ];
  for (const path of needed)
    fs.cpSync(join(root, path), join(repository, path), { recursive: true });
  const env = { PATH: process.env.PATH, HOME: scratch };
  const git = (...args) => execFileSync('git', args, { cwd: repository, env, stdio: 'pipe' });
  git('init');
  git('add', '.');
  git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Test');

  const dir = join(scratch, 'from-git');
  await install(dir, `git+${pathToFileURL(repository).href}`, asTested('express'));
  const bin = join(dir, 'node_modules/.bin/forefetch');
  expect(await succeed(dir, bin, 'check', '--app', 'app.js')).toContain('no problems');
});
