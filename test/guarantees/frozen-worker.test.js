import { expect, onTestFinished, test } from 'vitest';
import { startNode } from '../support/process.js';
import { rule, startSite } from '../support/site.js';

test('a worker that was thought dead finishes after its successor, and the newer entry stays', async () => {
  const setup = { backend: 'redis', worker: false };
  const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
    app.get('/a', p.trigger(), (req, res) => res.end());
    app.get('/b', p.target(), (req, res) => res.send('newer'));
  });
  const options = JSON.stringify({ ...site.options, logger: undefined, timeout: '1m' });
  const frozen = startNode(['test/guarantees/fixtures/held-worker.js', options]);
  onTestFinished(() => (frozen.kill('SIGCONT'), frozen.stop({ grace: 0 })));
  await site.get('/a');
  await frozen.waitFor('prefetching');
  frozen.kill('SIGSTOP');

  // Nothing is invalidated: only the lapse of its claim lets the successor run.
  await site.addWorker();
  await expect
    .poll(async () => (await site.get('/a'), site.seen('stored')), { interval: 200 })
    .toHaveLength(1);
  frozen.kill('SIGCONT');
  frozen.kill('SIGUSR2');
  await frozen.waitFor('ended');
  expect(await site.get('/b')).toMatchObject({ outcome: 'hit', text: 'newer' });
});
