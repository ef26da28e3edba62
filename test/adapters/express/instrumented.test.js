import fs from 'node:fs';
import { join } from 'node:path';
import express5 from 'express';
import express4 from 'express4';
import express416 from 'express416';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cache, root } from '../../../scripts/lib/paths.js';
import { redisSettings, startForTest } from '../../cli/project.js';
import { as, clientOf } from '../../support/http.js';
import { bearer, rule, startSite } from '../../support/site.js';

const fixtures = join(import.meta.dirname, 'fixtures');
const INSTRUMENTED = ['--require', join(fixtures, 'instrument.cjs')];

/** The instrumentation knows Express by its folder's name, so Express 4 is copied to one. */
function projectWith(express) {
  const dir = fs.mkdtempSync(join(cache, 'instrumented-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  const modules = join(dir, 'node_modules');
  fs.cpSync(join(root, 'node_modules', express), join(modules, 'express'), { recursive: true });
  fs.copyFileSync(join(fixtures, 'app.cjs'), join(dir, 'app.cjs'));
  return dir;
}

describe.each(['express', 'express4'])('OpenTelemetry around an app mounted in %s', (express) => {
  test.each([
    ['embedded', undefined],
    ['with an instrumented worker', INSTRUMENTED],
    ['with a plain worker', []],
  ])('%s, it hits after one live request and runs no other handler', async (_name, flags) => {
    const options = { cwd: projectWith(express), env: flags && redisSettings() };
    const web = startForTest([...INSTRUMENTED, 'app.cjs'], options);
    const command = [join(root, 'dist/cli/main.js'), 'worker', '--app', 'app.cjs'];
    const worker = flags ? startForTest([...flags, ...command], options) : web;
    const client = clientOf(Number((await web.waitFor(/^port (\d+)/))[1]));
    if (flags) await worker.waitFor('Worker ready');
    const prefetch = async (url) => {
      await client.get(`/shop/start?to=${url}`, as('ann'));
      await client.get('/idle');
    };

    await client.get('/shop/items/1', as('bob'));
    await web.waitFor('express span');
    await prefetch('/shop/items/2');
    const { outcome, json } = await client.get('/shop/items/2', as('ann'));
    expect([outcome, json]).toEqual(['hit', { pid: worker.pid, user: 'Bearer ann' }]);

    await prefetch('/shop/items/export');
    await worker.waitFor('skipped not-a-target');
    expect(web.output + worker.output).not.toContain('stray handler');
  });
});

const ok = (req, res) => res.json({});

async function start(setup, build) {
  const ran = [];
  const stray = (req, res) => (ran.push(req.originalUrl), res.end());
  const rules = rule('/start', { url: { strategy: 'fromQuery', key: 'to' } });
  const site = await startSite(setup, { rules }, (app, prefetch) => {
    build(app, prefetch, stray);
    app.get('/start', prefetch.trigger(), ok);
  });
  await site.get('/items/1', as('bob'));
  for (const url of ['/items/2', '/items/export'])
    await site.trigger(`/start?to=${url}`, as('ann'));
  return { ...site, ran };
}

describe.each(['embedded', 'redis'])('%s', (backend) => {
  test.each([
    ['4.16', '*', express416],
    ['4', '*', express4],
    ['5', '/{*any}', express5],
  ])('on Express %s, app.all(%j) guards a hit too', async (_version, path, express) => {
    const revoked = new Set();
    const site = await start({ backend, express }, (app, prefetch, stray) => {
      app.all(path, bearer, (req, res, next) =>
        revoked.has(req.user.id) ? res.sendStatus(401) : next(),
      );
      app.get('/items/export', stray);
      app.get('/items/:id', prefetch.target(), ok);
    });
    revoked.add('ann');
    expect((await site.get('/items/2', as('ann'))).status).toBe(401);
    revoked.clear();
    expect([(await site.get('/items/2', as('ann'))).outcome, site.ran]).toEqual(['hit', []]);
  });
});
