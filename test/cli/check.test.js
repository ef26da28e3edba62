import { describe, expect, test } from 'vitest';
import { freePort } from '../support/redis.js';
import { project, redisSettings, shop } from './project.js';

const rules = shop['rules/items.yaml'];

describe('without an app', () => {
  test('finds rules in ./rules, PREFETCH_RULES and --rules', async () => {
    const results = await Promise.all([
      project(shop).run('check'),
      project({ 'a.yaml': rules }, { PREFETCH_RULES: 'a.yaml' }).run('check'),
      project({ 'a.yaml': rules }, { PREFETCH_RULES: 'b.yaml' }).run('check', '--rules', 'a.yaml'),
    ]);
    for (const result of results) {
      expect(result).toMatchObject({ code: 0, stdout: 'Checked 1 rule: no problems.\n' });
    }
  });

  test('fails when there are no rules', async () => {
    const { code, stderr } = await project().run('check');
    expect(code).toBe(1);
    expect(stderr).toContain('No rules found');
  });

  test('gives the place and the cure of a fault, as text and as JSON', async () => {
    const user = project({ 'rules/items.yaml': rules.replace('fromBody', 'fromBdy') });
    const fault = /items\.yaml:9.*fromBdy.*Did you mean "fromBody"/;
    const [text, json] = await Promise.all([user.run('check'), user.run('check', '--json')]);
    expect([text.code, json.code]).toEqual([1, 1]);
    expect(text.stderr).toMatch(fault);
    expect(JSON.parse(json.stdout)).toEqual({ ok: false, error: expect.stringMatching(fault) });
  });
});

describe('with an app', () => {
  test('needs no Redis, runs no handler, and keeps what the app prints out of the JSON', async () => {
    const user = project(shop, redisSettings(`redis://127.0.0.1:${await freePort()}`));
    const { code, stdout, stderr } = await user.run('check', '--app', 'app.js', '--json');
    expect(JSON.parse(stdout)).toEqual({ ok: true, rules: 1, problems: [] });
    expect(code).toBe(0);
    expect(stderr).toContain('app loaded');
    expect(stderr).not.toContain('handler ran');
  });

  test('reports a missing route and missing middleware together', async () => {
    const app = shop['app.js']
      .replace('prefetch.trigger(), ', '')
      .replace('items/:id', 'other/:id');
    const { code, stdout } = await project({ ...shop, 'app.js': app }).run(
      'check',
      '--app',
      'app.js',
    );
    expect(code).toBe(1);
    expect(stdout).toMatch(/items\.yaml:\d+.*first-items.*trigger\(\)/);
    expect(stdout).toMatch(/items\.yaml:\d+.*first-items.*\/api\/items\/:id/);
    expect(stdout).toContain('2 problems');
  });

  test('accepts handlers that are mounted with app.use', async () => {
    const app = shop['app.js'].replaceAll('app.get(', 'app.use(');
    const { stdout } = await project({ ...shop, 'app.js': app }).run('check', '--app', 'app.js');
    expect(stdout).toContain('no problems');
  });

  test('explains a wrapped target, and accepts it once a live request has reached it', async () => {
    const wrapped = '((inner) => (req, res, next) => inner(req, res, next))($&)';
    const app = shop['app.js'].replace(/prefetch\.target\(.*?\)/, wrapped);
    const user = project({ ...shop, 'app.js': app }, redisSettings());
    const check = async () => (await user.run('check', '--app', 'app.js')).stdout;
    expect(await check()).toContain('once a live request has reached it');
    const get = await user.serve();
    await get('/api/items/1');
    await expect.poll(check).toContain('no problems');
  });

  const imports = "import express from 'express'; import { createPrefetch } from 'forefetch';";
  const requires = "const express = require('express'), { createPrefetch } = require('forefetch');";
  const body = `
    const prefetch = createPrefetch(), app = express();
    prefetch.attach(app);
    app.get('/api/items', prefetch.trigger(), () => {});
    app.get('/api/items/:id', prefetch.target(), () => {});
    setInterval(() => {}, 1000);`;
  const typed = 'enum Colour { Red } const colour: Colour = Colour.Red;';

  test.each([
    ['default.mjs', `${imports} ${body} await 0; export default app;`],
    ['whole.cjs', `${requires} ${body} module.exports = app;`],
    ['named.cjs', `${requires} ${body} Object.assign(module.exports, { app });`],
    ['compiled.cjs', `${requires} ${body} exports.__esModule = true; exports.default = app;`],
    ['named.ts', `${imports} ${typed} ${body} export { app };`],
    ['default.ts', `${imports} ${typed} ${body} export default app;`],
    ['whole.cts', `${requires} ${typed} ${body} module.exports = app;`],
  ])('loads %s', async (name, text) => {
    const result = await project({ ...shop, [name]: text }).run('check', '--app', name);
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining('no problems') });
  });

  test.each([
    ['is missing', {}, /No module at .*app\.js/],
    ['exports no app', { 'app.js': 'export default {};' }, /prefetch\.attach\(app\)/],
    ['throws', { 'app.js': "\nthrow new Error('no database');" }, /no database[^]*app\.js:2/],
  ])('explains a module that %s', async (_, files, message) => {
    const { code, stderr } = await project(files).run('check', '--app', 'app.js');
    expect(code).toBe(1);
    expect(stderr).toMatch(message);
  });
});
