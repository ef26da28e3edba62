// What can be checked in the manual without running it. The matrix tests beside this one run it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { root as ROOT } from '../../scripts/lib/paths.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8').replaceAll('\r\n', '\n');

const PAGES = [
  'README.md',
  'examples/shop/README.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));

const findAll = (pattern) =>
  PAGES.flatMap((page) => Array.from(read(page).matchAll(pattern), ([, found]) => found));

const anchorsOf = (path) =>
  Array.from(read(path).matchAll(/^#+ (.+)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link in the manual leads to a file, and to a heading in it', () => {
  const links = PAGES.flatMap((page) =>
    Array.from(read(page).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g), ([, path, anchor]) => ({
      page,
      path: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  expect(links.map(({ path }) => path)).toContain(join('docs', 'rules.md'));
  const isBroken = ({ path, anchor }) =>
    !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
});

test('every npm script that is named exists', () => {
  const named = findAll(/\bnpm run (\w[\w:]*\w)/g);
  expect(named).toContain('demo');
  expect(named.filter((name) => !(name in manifest.scripts))).toEqual([]);
});

test('every install line names the tarball of this version', () => {
  expect(new Set(findAll(/forefetch-(\S+)\.tgz/g))).toEqual(new Set([manifest.version]));
});
