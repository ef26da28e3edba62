import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { installInCache } from '../../scripts/lib/install-in-cache.js';
import { root } from '../../scripts/lib/paths.js';
import { writeFiles } from '../cli/project.js';
import { optionsFor } from '../support/site.js';
import { fixture, INSTALL_MS, succeed } from './installed.js';

const RULES = `rules:
  - trigger: { route: /items }
    targets:
      - route: /items/:id
        params: { id: { strategy: fromBody, path: '$.items[-1].id' } }
`;

test('the oldest declared versions give a hit', { timeout: INSTALL_MS }, async () => {
  const ranges = Object.entries({ ...manifest.dependencies, ...manifest.peerDependencies });
  const oldest = Object.fromEntries(ranges.map(([name, range]) => [name, /[\d.]+/.exec(range)[0]]));
  const nest = oldest['@nestjs/core'];
  const dir = installInCache('oldest', {
    ...oldest,
    '@nestjs/platform-express': nest,
    '@nestjs/testing': nest,
  });
  const installed = join(dir, 'node_modules/forefetch');
  fs.rmSync(installed, { recursive: true, force: true });
  for (const path of ['dist', 'package.json'])
    fs.cpSync(join(root, path), join(installed, path), { recursive: true });
  writeFiles(dir, { 'smoke.js': fixture('smoke.js'), 'rules.yaml': RULES });

  const runs = [
    ['express', optionsFor('redis')],
    ['fastify', optionsFor('postgres')],
    ['nest', optionsFor('sqlite')],
    ['testing', {}],
  ];
  const node = (...args) => succeed(dir, process.execPath, ...args);
  const printed = await node('smoke.js', JSON.stringify(runs));
  expect(printed.trim().split('\n')).toEqual(runs.map(() => 'forefetch; hit'));
  const command = join(installed, manifest.bin.forefetch);
  expect(await node(command, 'check', '--rules', 'rules.yaml')).toContain('no problems');
});
