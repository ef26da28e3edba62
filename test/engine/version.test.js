import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, hasWorkers, rule, SHARED_BACKENDS, startSite } from '../support/site.js';

async function deploy(backend) {
  const options = { rules: rule('/home', '/next'), version: 'old' };
  const runs = [];
  const old = await startSite({ backend }, options, (app, prefetch) => {
    app.use(bearer);
    app.get('/home', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/next', prefetch.target(), (req, res) => res.json(runs.push(prefetch)));
    app.get('/page', prefetch.cache({ tags: ['pages'] }), (req, res) => res.json({}));
    app.post('/write', (req, res) => res.json({}));
  });
  const read = async (site) => (await site.trigger('/page', as('ann'))).outcome;
  return { old, next: await old.another({ version: 'next' }), runs, read };
}

describe.each(SHARED_BACKENDS)('%s', (backend) => {
  test('an entry or a value is served only by the version that made it', async () => {
    const { old, next, read } = await deploy(backend);
    const outcomes = [await read(old), await read(next), await read(old), await read(next)];
    expect(outcomes).toEqual(['miss', 'miss', 'hit', 'hit']);
    await old.prefetch.values.put('k', 1);
    expect(await next.prefetch.values.get('k')).toBeUndefined();
    await next.prefetch.values.forget('k');
    expect(await old.prefetch.values.get('k')).toBeUndefined();
  });

  test.each([
    ['a write', (site) => site.post('/write', as('ann'))],
    ['an invalidation', (site) => site.prefetch.invalidate({ tags: 'pages' })],
  ])('%s reaches all versions', async (_, act) => {
    const { old, next, read } = await deploy(backend);
    await read(old);
    await act(next);
    expect(await read(old)).toBe('miss');
  });
});

test.each(SHARED_BACKENDS.filter(hasWorkers))(
  '%s: a job waits for a worker of its own version',
  async (backend) => {
    const { old, next, runs } = await deploy(backend);
    await next.get('/home', as('ann'));
    await expect.poll(() => old.seen('queued')).toHaveLength(1);
    const worker = await old.addWorker({ version: 'next' });
    await next.idle();
    expect(runs.map((one) => one === worker.prefetch)).toEqual([true]);
    expect((await next.get('/next', as('ann'))).outcome).toBe('hit');
  },
);
