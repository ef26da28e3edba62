import { expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';

const ann = as('ann');

async function start(options) {
  const site = await startSite({ backend: 'embedded' }, { debug: true, ...options }, (app, p) => {
    app.use(bearer);
    app.post('/hints', p.signal());
    app.get('/items', p.target(), (req, res) => res.json({}));
    app.get('/image', p.target(), (req, res) => res.type('png').send(Buffer.from('png')));
    app.get('/locked', p.target(), (req, res) => res.sendStatus(403));
    app.get('/broken', p.target(), (req, res) => res.sendStatus(400));
    app.get('/cached', p.cache(), (req, res) => res.json({}));
  });
  async function why(url) {
    await site.idle();
    await site.get(url, ann);
    return site.seen('miss').at(-1);
  }
  return { ...site, why };
}

test.each([
  ['/image', '/image', 'not-storable', 'Take target() or cache() off its route.'],
  ['/locked', '/locked', 'not-storable', 'lacks a credential or a session'],
  ['/broken', '/broken', 'not-storable', 'see what the prefetch lacks'],
  ['/items?page=1', '/items?page=2', 'no-rule', 'nothing predicts this request'],
  ['/image', '/items', 'no-rule', 'no hint named it'],
  ['/image', '/cached', 'absent', 'no hint named it'],
])('after a hint of %s, the miss of %s speaks of no rule', async (hinted, url, reason, says) => {
  const site = await start();
  await site.post('/hints', ann, { urls: [hinted] });
  const miss = await site.why(url);
  expect(miss).toMatchObject({ reason, detail: expect.stringContaining(says) });
  expect(miss.detail).not.toMatch(/rule|the target/);
});

test('a miss that learning did not predict speaks of no rule', async () => {
  const site = await start({ learn: true });
  await site.get('/cached', ann);
  expect((await site.why('/items')).detail).toBe(
    'nothing predicts this request: no hint named it, and learning did not choose it.',
  );
});
