import { describe, expect, test } from 'vitest';
import { HOST } from '../support/http.js';
import { BACKENDS } from '../support/site.js';
import { outlive, startCached } from './support.js';

describe.each(BACKENDS)('an entry whose handler now answers otherwise: %s', (backend) => {
  async function startStale(options) {
    const site = await startCached({ backend }, { lifetime: '30ms', ...options });
    await site.trigger('/page');
    await outlive(30);
    return site;
  }

  test.each([
    ['404', (res) => res.status(404), 'miss 3'],
    ['403', (res) => res.status(403), 'miss 3'],
    ['no-store', (res) => res.set('Cache-Control', 'no-store'), 'miss 3'],
    ['503', (res) => res.status(503), 'hit 1'],
    ['429', (res) => res.status(429), 'hit 1'],
  ])('in grace, after a refresh that gave %s', async (_, answer, next) => {
    const site = await startStale({ grace: '1h' });
    site.state.handler = (req, res) => void answer(res);
    expect((await site.trigger('/page')).json.run).toBe(1);
    expect(await site.read()).toBe(next);
  });

  test('a page that has been seen to be gone does not stand in for a later failure', async () => {
    const site = await startStale({ staleIfError: '1h' });
    site.state.handler = (req, res, run) => void res.status(run === 2 ? 404 : 500);
    expect((await site.trigger('/page')).status).toBe(404);
    expect((await site.get('/page')).status).toBe(500);
  });

  test('repeated warming drops a page that is gone', async () => {
    const site = await startCached({ backend }, { lifetime: '1h', shared: true });
    await site.prefetch.warm([`http://${HOST}/page`], { every: '1s' });
    site.state.handler = (req, res) => void res.status(404);
    await expect.poll(async () => (await site.get('/page')).status, { timeout: 4000 }).toBe(404);
  });
});
