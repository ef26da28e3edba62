// The names in the manual's commands. The matrix tests beside this one run the commands.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { root } from '../../scripts/lib/paths.js';

const read = (path) => readFileSync(join(root, path), 'utf8').replaceAll('\r\n', '\n');

const PAGES = [
  'README.md',
  'examples/shop/README.md',
  ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));

const findAll = (pattern) =>
  PAGES.flatMap((page) => Array.from(read(page).matchAll(pattern), ([, found]) => found));

test('every npm script that is named exists', () => {
  const named = findAll(/\bnpm run (\w[\w:]*\w)/g);
  expect(named).toContain('demo');
  expect(named.filter((name) => !(name in manifest.scripts))).toEqual([]);
});

test('every install line names the tarball of this version', () => {
  expect(new Set(findAll(/forefetch-(\S+)\.tgz/g))).toEqual(new Set([manifest.version]));
});
