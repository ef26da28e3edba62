import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { as, HOST } from '../../support/http.js';
import { runNode } from '../../support/process.js';
import { SECRET, startSite } from '../../support/site.js';
import { catchAll, crowd, people, walk } from '../../learning/support.js';
import { prefetchFor, read, startNotes } from '../faults/notes.js';
import { clientAt, newHost, readCached, untilCached, untilShared } from './support.js';

const SQLITE = { backend: 'sqlite' };

test('entries outlive close() and SIGKILL, and close() lets the process exit', async () => {
  const host = newHost();
  const first = await host.start();
  await untilCached(first, 'ann');
  expect(await first.child.stop()).toEqual({ code: 0, signal: null });
  const second = await host.start();
  expect(await readCached(second, 'ann')).toBe('hit');
  await second.post('/note', as('bob'));
  await untilCached(second, 'bob', 1);
  await second.kill();
  const third = await host.start();
  expect([await readCached(third, 'ann'), await readCached(third, 'bob', 1)]).toEqual([
    'hit',
    'hit',
  ]);
});

test('the learned model outlives a restart', async () => {
  const first = await catchAll(SQLITE);
  await crowd(first, people('u', 8), ['/home', '/news']);
  await first.prefetch.close();
  const { sqlite, prefix } = first.options;
  const second = await catchAll(SQLITE, { sqlite, prefix });
  let count = 0;
  const visit = () => walk(second, `new${count++}`, ['/home', '/news']);
  // Too few visits to learn it afresh.
  await expect.poll(visit, { interval: 1500, timeout: 2900 }).toEqual(['miss', 'hit']);
});

test('a schedule outlives a restart', async () => {
  const ranIn = new Set();
  const site = await startSite(SQLITE, {}, (app, prefetch) => {
    app.get('/page', prefetch.cache({ ttl: '10ms', shared: true }), (req, res) => {
      ranIn.add(prefetch);
      res.json({});
    });
  });
  await site.prefetch.warm([`http://${HOST}/page`], { every: '200ms' });
  await site.prefetch.close();
  const restarted = await site.another();
  await expect.poll(() => ranIn.has(restarted.prefetch)).toBe(true);
});

test('ten workers of node:cluster start at once on a new file, and act as one', async () => {
  const host = newHost();
  const primary = host.spawn({ workers: 10, storeTimeout: '10s', timeout: '30s' });
  const ports = () => primary.stdout.match(/(?<=^port )\d+$/gm) ?? [];
  await expect.poll(ports, { timeout: 90_000 }).toHaveLength(10);
  const [first, ...others] = ports().map(clientAt);

  await untilCached(first, 'ann');
  for (const [version, other] of others.entries()) {
    expect(await readCached(other, 'ann', version)).toBe('hit');
    await other.post('/note', as('ann'));
    await untilCached(first, 'ann', version + 1);
    await untilShared(other, first);
  }

  await first.get('/home', as('held'));
  await primary.waitFor(/^held$/);
  const joining = read(others[0], 'held');
  await others[0].get('/idle');
  fs.writeFileSync(join(host.truth, 'gate'), 'open');
  expect(await joining).toMatch(/joined|hit/);
  expect(primary.stdout.match(/^(held|log .*)$/gm)).toEqual(['held']);
}, 150_000);

test('two prefixes in one file do not meet', async () => {
  const site = await startNotes({ storeTimeout: '5s' }, SQLITE);
  const other = await site.another({ prefix: 'other' });
  await prefetchFor(site, 'ann');
  expect(await read(other, 'ann')).toBe('miss');
  await other.prefetch.clear();
  expect(await read(site, 'ann')).toBe('hit');
  expect(site.logs).toEqual([]);
});

test('without libsql, the error gives the command that installs it', async () => {
  const script = `
    import Module from 'node:module';
    import { createPrefetch } from 'forefetch';
    const resolve = Module._resolveFilename;
    Module._resolveFilename = (name, ...rest) => resolve(name === 'libsql' ? 'not-installed' : name, ...rest);
    createPrefetch(${JSON.stringify({ sqlite: newHost().path, secret: SECRET, rules: [] })});`;
  const { code, stderr } = await runNode(['--input-type=module', '--eval', script]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('Run: npm install libsql')]);
});
