import { setTimeout as sleep } from 'node:timers/promises';
import session from 'express-session';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, gate } from '../support/site.js';
import { outlive, startCached } from './support.js';

const engine = { deadline: '300ms' };

/** The last of up to 40 polls. `headers` is given the response before. */
async function poll(site, headers) {
  let response;
  for (let count = 0; count < 40 && (!response || response.status === 202); count++) {
    response = await site.get('/page', headers(response));
    await sleep(50);
  }
  return response;
}

describe.each(BACKENDS)('polling with a key that keeps changing: %s', (backend) => {
  test('ends though every request changes the session', async () => {
    const store = new session.MemoryStore();
    const before = (app) => {
      app.use(session({ store, secret: 's', resave: false, saveUninitialized: false }));
      app.use((req, res, next) => ((req.session.views = (req.session.views ?? 0) + 1), next()));
    };
    const site = await startCached({ backend }, { async: true }, { engine, before });
    let cookie = '';
    const last = await poll(site, (response) => ({ cookie: (cookie ||= response?.cookie ?? '') }));
    expect(last.status).toBe(200);
  });

  test.each([as('ann'), {}])('ends though a balancer renews a cookie each time', async (who) => {
    const site = await startCached({ backend }, { async: true }, { engine });
    let sent = 0;
    expect((await poll(site, () => ({ ...who, cookie: `AWSALB=${sent++}` }))).status).toBe(200);
  });

  test('different clients at one address are not taken for one', async () => {
    const held = gate();
    const site = await startCached({ backend }, { async: true }, { engine, handler: held.pass });
    for (const cookie of ['id=1', 'id=1', 'id=2', 'id=2', 'id=3', 'id=3', 'id=4']) {
      expect((await site.get('/page', { cookie })).status).toBe(202);
      await outlive(80);
    }
  });
});
