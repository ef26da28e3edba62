import { expect, test } from 'vitest';
import { project, shop } from './project.js';

const app = shop['app.js'].replace('prefetch.trigger(),', '$& prefetch.target(),');

test.each([
  ['app.js', [], 'workers/prefetch.mjs'],
  ['src/app.ts', [], 'workers/prefetch.ts'],
  ["my api/it's #1.js", ['--app', "my api/it's #1.js"], 'workers/prefetch.mjs'],
])('what it writes for %s passes check', async (path, args, entry) => {
  const user = project({ [path]: app });
  expect((await user.run('init', ...args)).code).toBe(0);
  expect(await user.run('check', '--app', entry)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('no problems'),
  });
});

const manifest = (fields) => ({ 'package.json': JSON.stringify({ type: 'module', ...fields }) });

test.each([
  ['lib/app.js', { 'lib/app.js': app, 'index.js': '' }],
  ['src/server.ts', { 'src/server.ts': 'express()', 'src/app.ts': '' }],
  ['web/start.js', { ...manifest({ main: './web/start' }), 'web/start.js': '', 'index.js': '' }],
  ['run.mjs', { ...manifest({ scripts: { start: 'node run.mjs' } }), 'run.mjs': 'Fastify()' }],
  [
    'app.js',
    { ...manifest({ scripts: { start: 'node ./bin/www' } }), 'bin/www': '', 'app.js': '' },
  ],
  ['src/main.ts', { 'src/main.ts': 'NestFactory', 'package.json': '{}' }],
  ['web/bom.js', { 'package.json': '\uFEFF{ "main": "web/bom.js" }', 'web/bom.js': '' }],
])('finds the app in %s', async (path, files) => {
  const { stdout } = await project(files).run('init', '--json');
  expect(JSON.parse(stdout).app).toBe(path);
});

test('gives a Nest project its own words, and no file for Nest to compile', async () => {
  const user = project({
    ...manifest({ dependencies: { '@nestjs/core': '*' } }),
    'src/main.ts': '',
  });
  const { stdout } = await user.run('init');
  expect(stdout).toContain('check --app src/main.ts');
  expect(stdout).not.toContain('workers');
  expect(user.read('rules/prefetch.yaml')).toContain("@Trigger(); a target's needs @Target().");
});

test('keeps a file that exists, and writes the other', async () => {
  const user = project({ 'rules/prefetch.yaml': '# mine' });
  const { code, stdout } = await user.run('init', '--json');
  expect(code).toBe(0);
  expect(JSON.parse(stdout).files).toEqual([
    { path: 'rules/prefetch.yaml', created: false },
    { path: 'workers/prefetch.mjs', created: true },
  ]);
  expect(user.read('rules/prefetch.yaml')).toBe('# mine');
});

test('fails when a file stands where its folder should', async () => {
  const { code, stderr } = await project({ rules: 'a file' }).run('init');
  expect(code).toBe(1);
  expect(stderr).toContain('Could not write rules/prefetch.yaml');
});
