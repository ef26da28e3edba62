import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';

const pagesIn = (folder) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((path) => path.endsWith('.md') && !path.includes('node_modules'))
    .map((path) => join(folder, path));

/** Without its blocks of code, in which `#` starts a comment and no heading. */
const proseOf = (page) => readFileSync(join(root, page), 'utf8').replace(/^ *```.*?^ *```/gms, '');

const anchorsOf = (page) =>
  Array.from(proseOf(page).matchAll(/^#+ (.+)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const linksOf = (page) =>
  Array.from(proseOf(page).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g), ([, path, anchor]) => ({
    page,
    path: path ? join(dirname(page), path) : page,
    anchor,
  }));

const isBroken = ({ path, anchor }) =>
  !existsSync(join(root, path)) || (anchor && !anchorsOf(path).includes(anchor));

test.each([
  ['README.md', ['README.md']],
  ['docs/', pagesIn('docs')],
  ['examples/', pagesIn('examples')],
  ['src/, test/ and bench/', ['src', 'test', 'bench'].flatMap(pagesIn)],
])('every relative link in %s leads to a file, and to a heading in it', (_, pages) => {
  const links = pages.flatMap(linksOf);
  expect(links).not.toEqual([]);
  expect(links.filter(isBroken)).toEqual([]);
});
