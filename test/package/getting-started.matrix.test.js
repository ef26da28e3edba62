// Runs every code block of the README and of the getting-started page, in order and as written.
// A block of a kind that the reader does not know fails the test.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { INSTALL_MS } from './installed.js';
import { openPage } from './reader.js';

const HIT = 'Cache-Status: forefetch; hit';
const SUITE_LINE = /^(npm (?:run )?test\S*).*\n/gm;

test('README.md works as written', { timeout: INSTALL_MS }, async () => {
  const reader = await openPage('README.md');
  const [suites, seen] = [[], []];
  for (const { language, code } of reader.blocks) {
    // A suite cannot run itself. Its command must be the one that CI runs.
    suites.push(...Array.from(code.matchAll(SUITE_LINE), ([, command]) => command));
    seen.push(await reader.follow({ language, code: code.replace(SUITE_LINE, '') }));
  }
  const ci = fs.readFileSync(join(root, '.ci/run'), 'utf8');
  expect(suites).toEqual(Array.from(ci.matchAll(SUITE_LINE), ([, command]) => command));
  expect(seen[0]).toMatch(/^Total wait +\d+ ms +\d+ ms$/m);
  expect(seen.flat()).toContain(HIT);
});

test(
  'docs/getting-started.md leads from shadow mode to a hit',
  { timeout: INSTALL_MS },
  async () => {
    const reader = await openPage('docs/getting-started.md');
    async function dashboard(query = '') {
      const headers = { authorization: `Basic ${btoa('ann:secret')}` };
      const url = `http://127.0.0.1:${reader.port}/admin/prefetch${query}`;
      return (await fetch(url, { headers })).text();
    }
    async function proof() {
      const { routes } = JSON.parse(await dashboard('?format=json'));
      return routes.find(({ route }) => route === '/api/orders/:id')?.proof;
    }

    const live = reader.blocks.findIndex(({ code }) => /^- +mode: 'shadow'/m.test(code));
    for (const block of reader.blocks.slice(0, live)) await reader.follow(block);
    await expect.poll(proof).toMatchObject({ hitRate: 1, mismatches: 1 });
    expect(await dashboard()).toContain('Compared with live');

    const seen = [];
    for (const block of reader.blocks.slice(live)) seen.push(await reader.follow(block));
    expect(seen.at(-1)).toContain(HIT);
  },
);
