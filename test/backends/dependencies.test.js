import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { runNode } from '../support/process.js';

const manifest = (folder) => JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));

// The queue's cap reads and changes BullMQ's own keys, which any release of it may rearrange.
test('BullMQ’s range ends at the very version that these tests run on', () => {
  const [, newest] = manifest('.').dependencies.bullmq.split(' - ');
  expect(newest).toBe(manifest('node_modules/bullmq').version);
});

test('a client and a Cluster of ioredis 5 type-check as the redis option', async () => {
  const flags = [
    '--noEmit',
    '--ignoreConfig',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
  ];
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const file = join(root, 'test/backends/fixtures/ioredis5.mts');
  expect(await runNode([tsc, ...flags, '--types', 'node', file])).toMatchObject({
    code: 0,
    stdout: '',
  });
});
