// A user's project outside the checkout, with the packed package installed in it.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { root } from '../../scripts/lib/paths.js';
import { shop, writeFiles } from '../cli/project.js';
import { run } from '../support/process.js';

export const INSTALL_MS = 300_000;

export const asTested = (name) => `${name}@${manifest.devDependencies[name]}`;

export const fixture = (path) =>
  fs.readFileSync(join(import.meta.dirname, 'fixtures', path), 'utf8');

export async function succeed(cwd, command, ...args) {
  const { code, stdout, output } = await run(command, args, { cwd, timeout: INSTALL_MS });
  expect(code, output).toBe(0);
  return stdout;
}

/** Resolves with the tarball's path. */
export async function pack(folder) {
  await succeed(root, 'npm', 'pack', '--pack-destination', folder);
  return join(folder, `forefetch-${manifest.version}.tgz`);
}

export async function install(dir, ...packages) {
  writeFiles(dir, { ...shop, 'package.json': '{ "type": "module", "private": true }' });
  await succeed(dir, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
}

/** Compiles each framework's fixture under each ending. Libraries' declarations are checked too. */
export async function typeCheck(dir, frameworks, endings, ...flags) {
  const programs = Object.fromEntries(
    frameworks.flatMap((name) =>
      endings.map((ending) => [`types/${name}.${ending}`, fixture(`types/${name}.ts`)]),
    ),
  );
  writeFiles(dir, {
    ...programs,
    'types/package.json': '{}',
    'types/same.ts': fixture('types/same.ts'),
  });
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const common = ['--noEmit', '--strict', '--experimentalDecorators', '--types', 'node'];
  const args = [
    tsc,
    ...common,
    '--skipDefaultLibCheck',
    '--target',
    'es2022',
    ...flags,
    ...Object.keys(programs),
  ];
  expect(await succeed(dir, process.execPath, ...args)).toBe('');
}
