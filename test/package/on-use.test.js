import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { runNode } from '../support/process.js';

const ON_USE = [
  ...['bullmq', 'ioredis', 'pg', 'libsql', 'mongodb', 'graphql', 'prom-client'],
  ...['yaml', 'jiti', 'jsonpath-plus', 'commander', 'csv-parse', 'fast-xml-parser'],
]
  .map((name) => `/node_modules/${name}/`)
  .concat(
    ...['redis', 'sql', 'mongodb', 'bullmq'].map((name) => `/dist/backends/${name}/`),
    ...['/dist/learning/live/learner.js', '/dist/learning/model/predictor.js'],
    ...['/dist/learning/logs/', '/dist/monitor/dashboard/page.js', '/dist/cli/'],
  );

/** Those of `ON_USE` that a new process has loaded after it has served a miss and a hit. */
async function loadedBy(options, path = '/cached') {
  const script = `
    import { once } from 'node:events';
    import { Session } from 'node:inspector';
    import express from 'express';
    import { createPrefetch } from 'forefetch';
    const prefetch = createPrefetch(${JSON.stringify({ rules: [], ...options })});
    const app = express();
    prefetch.attach(app);
    app.get('/cached', prefetch.cache(), (req, res) => res.json({}));
    app.use('/dashboard', prefetch.dashboard({ authorize: () => true }));
    app.get('/metrics', prefetch.metrics());
    const server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    for (const _ of [1, 2]) await (await fetch('http://127.0.0.1:' + server.address().port + '${path}')).text();
    await prefetch.close();
    server.close();
    const [session, urls] = [new Session(), []];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    const loaded = ${JSON.stringify(ON_USE)}.filter((part) => urls.some((url) => url.includes(part)));
    console.log(JSON.stringify(loaded));`;
  const { code, output } = await runNode(['--input-type=module', '-e', script], { cwd: root });
  expect(code, output).toBe(0);
  return JSON.parse(output);
}

test('an embedded engine loads no other back end, learner, dashboard or reader of rules', async () => {
  expect(await loadedBy({})).toEqual([]);
});

test('it loads those that it uses', async () => {
  expect(await loadedBy({ learn: true }, '/dashboard')).toEqual([
    '/dist/learning/live/learner.js',
    '/dist/learning/model/predictor.js',
    '/dist/monitor/dashboard/page.js',
  ]);
});
