import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../scripts/lib/paths.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const [table] = /^\| Under `src\/`.*?\n\n/ms.exec(
  read('docs/architecture.md').replaceAll('\r', ''),
);
const rows = table
  .split('\n')
  .slice(2)
  .map((line) => line.split('|')[1]?.match(/[\w*.]+/g) ?? []);
const folderOf = (path) => (path.includes('/') ? path.split('/')[0] : '*.ts');
const rowOf = (path) => rows.findIndex((names) => names.includes(folderOf(path)));

const files = readdirSync(join(root, 'src'), { recursive: true })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => path.replaceAll(sep, '/'));
const imports = files.flatMap((file) =>
  [...read(`src/${file}`).matchAll(/^(?:import|export) (?!type )[^;=]*? from '(.*)';/gm)].map(
    ([, name]) => ({ file, name }),
  ),
);

test('the table names exactly the folders that exist', () => {
  expect(rows.flat().sort()).toEqual([...new Set(files.map(folderOf))].sort());
});

test('imports point down the table', () => {
  const across = imports
    .filter(({ name }) => name.startsWith('.'))
    .map(({ file, name }) => ({ file, to: posix.join(dirname(file), name) }))
    .filter(({ file, to }) => folderOf(file) !== folderOf(to));
  expect(across.length).toBeGreaterThan(100);
  expect(across.filter(({ file, to }) => rowOf(to) <= rowOf(file))).toEqual([]);
});

test('only the Redis back end loads Redis clients, and nothing loads Express', () => {
  const loading = imports.filter(({ name }) => ['express', 'ioredis', 'bullmq'].includes(name));
  expect(new Set(loading.map(({ file }) => dirname(file)))).toEqual(new Set(['backends/redis']));
  expect(loading.map(({ name }) => name)).not.toContain('express');
});
