import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { asTested, install, INSTALL_MS, pack, typeCheck } from './installed.js';

const scratch = fs.mkdtempSync(join(tmpdir(), 'forefetch-types-'));
let tarball;
beforeAll(async () => void (tarball = await pack(scratch)), INSTALL_MS);
afterAll(() => fs.rmSync(scratch, { recursive: true, force: true }));

const node10 = [
  '--module',
  'commonjs',
  '--moduleResolution',
  'node10',
  '--ignoreDeprecations',
  '6.0',
];
const RESOLUTIONS = {
  node10: [['ts'], ...node10],
  node16: [['mts', 'cts'], '--module', 'node16'],
  bundler: [['ts'], '--module', 'esnext', '--moduleResolution', 'bundler'],
  // Under node16, CommonJS cannot import Nest 12 itself.
  'node16 from ES modules': [['mts'], '--module', 'node16'],
  nodenext: [['mts', 'cts'], '--module', 'nodenext'],
};
const ALL = ['node10', 'node16', 'bundler'];
const nest = (major) => [`@nestjs/common@${major}`, `@nestjs/core@${major}`];

// Each project has only its own framework, so a declaration that needs another's fails.
describe.each([
  ['Express 4', 'express', ['@types/express@4'], ALL],
  ['Express 5', 'express', ['@types/express@5'], ALL],
  ['Fastify', 'fastify', [asTested('fastify')], ALL],
  ['Nest 11', 'nest', nest(11), ALL],
  ['Nest 12', 'nest', nest(12), ['node16 from ES modules', 'nodenext', 'bundler']],
])('the types, with only %s', (name, framework, packages, resolutions) => {
  const dir = join(scratch, name);
  beforeAll(() => install(dir, tarball, asTested('@types/node'), ...packages), INSTALL_MS);

  test.each(resolutions)('under %s', { timeout: 120_000 }, async (resolution) => {
    await typeCheck(dir, [framework], ...RESOLUTIONS[resolution]);
  });
});
