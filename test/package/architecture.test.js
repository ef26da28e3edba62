import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const [table] = /^\| Under `src\/`.*?\n\n/ms.exec(read('src/README.md').replaceAll('\r', ''));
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
  [
    ...read(`src/${file}`).matchAll(
      /(?:^(?:import|export) (type )?[^;=]*? from |import\()'(.*?)'/gm,
    ),
  ].map(([, type, name]) => ({ file, name, isType: Boolean(type) })),
);

test('the table names exactly the folders that exist', () => {
  expect(rows.flat().sort()).toEqual([...new Set(files.map(folderOf))].sort());
});

test('the folders of the tests mirror those of the source', () => {
  const foldersIn = (path) =>
    readdirSync(join(root, path), { withFileTypes: true })
      .filter((entry) => entry.isDirectory())
      .map(({ name }) => name);
  const own = foldersIn('test').filter((name) => !foldersIn('src').includes(name));
  expect(own).toEqual(['examples', 'guarantees', 'package', 'support']);
});

test('imports point down the table', () => {
  const across = imports
    .filter(({ name }) => name.startsWith('.'))
    .map(({ file, name }) => ({ file, to: posix.join(dirname(file), name) }))
    .filter(({ file, to }) => folderOf(file) !== folderOf(to));
  expect(across.length).toBeGreaterThan(100);
  expect(across.filter(({ file, to }) => rowOf(to) <= rowOf(file))).toEqual([]);
});

const foldersThat = (test) =>
  [...new Set(imports.filter(test).map(({ file }) => dirname(file)))].sort();

test.each([
  ['ioredis', ['backends/redis']],
  ['bullmq', ['backends/redis', 'backends/sql/postgres']],
  ['pg', []],
  ['libsql', []],
])('%s is imported by %j alone', (driver, folders) => {
  expect(foldersThat(({ name, isType }) => !isType && name === driver)).toEqual(folders);
});

test.each([
  [/^express/, 'adapters/express'],
  [/^@?fastify/, 'adapters/fastify'],
  [/^(@nestjs|rxjs|reflect-metadata)/, 'adapters/nest'],
])('%s is known only to %s, types included', (pattern, folder) => {
  expect(foldersThat(({ name }) => pattern.test(name))).toEqual([folder]);
});

test('nothing loads Express or Fastify', () => {
  expect(foldersThat(({ name, isType }) => !isType && /^(express|fastify)$/.test(name))).toEqual(
    [],
  );
});

test('only the interceptor replaces a method of a response', () => {
  const method = '(?:writeHead|write|end|flushHeaders|(?:set|append|remove|get)Headers?|send|emit)';
  const response = String.raw`(?:\w+\.)*(?:res|raw|reply|\w*[rR]esponse)\b`;
  const ways = [
    String.raw`\bwrap\(\s*${response}`,
    String.raw`\bwrap\([^()]*?'${method}'`,
    String.raw`\b${response}(?:\.${method}|(?: as \w+\))?\[\w+\]) = `,
    String.raw`\b${response}\.method\(`,
    String.raw`\b(?:assign|defineProperty|Reflect\.set)\(\s*${response},\s*(?:'|\{\s*)${method}\b`,
  ];
  const replaces = new RegExp(ways.join('|'));
  const code = files.filter((file) => !file.includes('/lua/'));
  expect(code.filter((file) => replaces.test(read(`src/${file}`)))).toEqual([
    'http/interceptor.ts',
  ]);
});
