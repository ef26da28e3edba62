import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { project } from './project.js';

test('--version prints the version of the package', async () => {
  expect(await project().run('--version')).toMatchObject({
    code: 0,
    stdout: `${manifest.version}\n`,
  });
});

test('--help lists the commands', async () => {
  const { code, stdout } = await project().run('--help');
  expect(code).toBe(0);
  for (const name of ['init', 'check', 'worker', 'clear']) expect(stdout).toContain(`  ${name} `);
});

test.each([
  [[], 'Usage:'],
  [['wroker'], 'Did you mean worker?'],
  [['worker'], '--app'],
  [['worker', '--app', 'app.js', '--concurrency', '0'], 'whole number'],
  [['worker', '--app', 'app.js', '--drain', 'soon'], '--drain'],
  [['clear'], '--all, --tag, --route'],
  [['clear', '--all', '--tag', 'a'], 'cannot be used with'],
  [['clear', '--tag', ''], 'must not be empty'],
])('%j is a usage error', async (args, message) => {
  const { code, stdout, stderr } = await project().run(...args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(message);
});
