// Other tests give the store five seconds. At the default, a busy machine turns any hit into a
// miss, so these wait for their hits, and hold every answer on the way to the guarantees.
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, bearer, gate, rule, startSite } from '../support/site.js';

describe.each(ALL_SETUPS)('at the default storeTimeout: $name', (setup) => {
  async function start() {
    const state = { versions: { ann: 0, bob: 0 }, revoked: new Set(), hold: undefined };
    const options = { rules: rule('/a', '/b'), storeTimeout: undefined, governor: false };
    const site = await startSite(setup, { ...options, userRate: 1000 }, (app, p) => {
      app.use(bearer);
      app.use((req, res, next) => (state.revoked.has(req.user.id) ? res.sendStatus(401) : next()));
      app.get('/a', p.trigger(), (req, res) => res.end());
      app.get('/b', p.target(), async (req, res) => {
        const body = { user: req.user.id, version: state.versions[req.user.id] };
        if (p.isPrefetch(req)) await state.hold?.();
        res.json(body);
      });
      app.post('/write', (req, res) => res.json(++state.versions[req.user.id]));
    });

    async function read(user) {
      const { json, outcome } = await site.get('/b', as(user));
      expect(json).toEqual({ user, version: state.versions[user] });
      return outcome;
    }
    /** Not `expect.poll`, which would take a wrong answer for a reason to try again. */
    async function readUntilHit(user) {
      do await site.trigger('/a', as(user));
      while ((await read(user)) !== 'hit');
    }
    return { ...site, state, read, readUntilHit };
  }

  test('each user hits with their own response, and never one from before their write', async () => {
    const site = await start();
    async function writeAndRead(user) {
      for (let round = 0; round < 3; round++) {
        await site.readUntilHit(user);
        await site.trigger('/a', as(user));
        await site.post('/write', as(user));
        expect(await site.read(user)).not.toBe('hit');
      }
    }
    await Promise.all(['ann', 'bob'].map(writeAndRead));
  });

  test('a prefetch that began before a write is not served after it', async () => {
    const site = await start();
    const held = gate();
    let running = false;
    site.state.hold = () => ((running = true), held.pass());
    await expect.poll(() => site.get('/a', as('ann')).then(() => running)).toBe(true);
    await site.post('/write', as('ann'));
    held.open();
    await site.idle();
    await site.read('ann');
    await site.readUntilHit('ann');
  });

  test('a stored response is not served to a user who has lost access', async () => {
    const site = await start();
    await site.readUntilHit('ann');
    await site.trigger('/a', as('ann'));
    site.state.revoked.add('ann');
    expect((await site.get('/b', as('ann'))).status).toBe(401);
  });
});
