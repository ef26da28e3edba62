import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { stringify } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { root } from '../../scripts/lib/paths.js';
import { redisSettings, serve, startForTest, writeFiles } from '../cli/project.js';
import { runNode } from '../support/process.js';
import { asTested, fixture, install, INSTALL_MS, pack, succeed, typeCheck } from './installed.js';

const scratch = fs.mkdtempSync(join(tmpdir(), 'forefetch-package-'));
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));

describe('the packed tarball, installed outside the checkout', () => {
  const dir = join(scratch, 'from-tarball');
  const node = (...args) => succeed(dir, process.execPath, ...args);

  beforeAll(async () => {
    const tested = ['express', 'express-session', 'fastify', '@types/express', '@types/node'];
    // Nest 12 is ES modules only, which Jest cannot require.
    const nest = ['common', 'core', 'platform-express', 'testing'].map(
      (name) => `@nestjs/${name}@11`,
    );
    await install(
      dir,
      await pack(scratch),
      ...tested.map(asTested),
      ...nest,
      'jest@30',
      'supertest@7',
    );
  }, INSTALL_MS);

  test('holds every file that it exports, and no sources', () => {
    const installed = join(dir, 'node_modules/forefetch');
    const filesOf = (entry) =>
      typeof entry === 'string' ? entry : Object.values(entry).flatMap(filesOf);
    const exported = filesOf([manifest.exports, manifest.typesVersions, manifest.main]);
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

  test('has types for every framework, from ES modules and CommonJS at once', async () => {
    await typeCheck(dir, ['express', 'fastify', 'nest'], ['mts', 'cts'], '--module', 'node16');
  }, 120_000);

  test('works in CommonJS Jest without configuration, and leaves nothing open', async () => {
    const params = { id: { strategy: 'fromBody', path: '$[*].id' } };
    const rules = [{ trigger: { route: '/items' }, targets: [{ route: '/items/:id', params }] }];
    writeFiles(dir, {
      'suite/package.json': '{}',
      'suite/app.test.js': fixture('jest.cjs'),
      'suite/jest-rules/rules.json': JSON.stringify({ rules }),
      'suite/jest-rules/rules.yaml': stringify({ rules }),
      'suite/jest-rules/rules.ts': `import { defineRules, type RuleSet } from 'forefetch/nest';
        export default defineRules(${JSON.stringify({ rules })}) satisfies RuleSet;`,
    });
    const jest = [join(dir, 'node_modules/jest/bin/jest.js'), '--detectOpenHandles'];
    const options = {
      cwd: join(dir, 'suite'),
      env: { REDIS: inject('redisUrl') },
      timeout: 110_000,
    };
    const { code, output } = await runNode(jest, options);
    expect(code, output).toBe(0);
    expect(output).toContain('7 passed');
    expect(output).not.toMatch(/open handle|did not exit|Cannot log after|torn down/);
  }, 120_000);

  test('lets both builds share a process, a strategy and the command', async () => {
    writeFiles(dir, { 'both.js': fixture('both-builds.js') });
    const check = ['node_modules/.bin/forefetch', 'check', '--app', 'both.js'];
    const [served, checked] = await Promise.all([node('both.js'), node(...check)]);
    expect(served).toMatch(/^different builds\nforefetch; hit.* true true\n$/);
    expect(checked).toContain('no problems');
  });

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
