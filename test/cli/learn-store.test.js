import { expect, test } from 'vitest';
import { project, settingsFor } from './project.js';

/** An app that learns, and is visited by 30 users before it prints its address. */
const server = `
import express from 'express';
import { createPrefetch } from 'forefetch';

const prefetch = createPrefetch({ learn: true, storeTimeout: '5s' });
const app = express();
prefetch.attach(app);
app.get(['/orders/:id', '/orders/:id/lines'], prefetch.target(), (req, res) => res.json({}));
await prefetch.ready();
await prefetch.startWorker();
const server = app.listen(0, '127.0.0.1', async () => {
  const origin = 'http://127.0.0.1:' + server.address().port;
  for (let user = 100; user < 130; user++) {
    const headers = { authorization: 'Bearer ' + user };
    for (const path of ['', '/lines']) await (await fetch(origin + '/orders/' + user + path, { headers })).text();
  }
  console.log(origin);
});
`;

const SHARED = ['redis', 'postgres', 'sqlite'];

test.each(SHARED)(
  '--from-store exports what an app on %s has learned',
  async (backend) => {
    const cli = project({ 'server.js': server }, settingsFor(backend));
    const args = ['learn', '--from-store', '-o', 'rules/live.yaml'];
    expect(await cli.run(...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(backend === 'sqlite' ? 'no file at' : 'learn: true'),
    });

    await cli.serve();
    await expect.poll(async () => (await cli.run(...args)).code, { timeout: 60_000 }).toBe(0);
    expect(cli.read('rules/live.yaml')).toMatch(
      /# support \d+, confidence [\d.]+%\n.*\/orders\/:\w+ /,
    );
    expect(await cli.run('check')).toMatchObject({ code: 0 });
  },
  120_000,
);
