// More of guarantee 9 is in each adapter's own tests, and in `differential/`.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, gate } from '../support/site.js';
import { slowRedis } from '../support/slow-redis.js';
import { ann, ANSWERS, answers, auth, ok, rawPost, start } from '../support/writing-site.js';

describe.each(ALL_SETUPS)('$name', (setup) => {
  const startOff = (routes) => start({ ...setup, worker: false }, routes, { enabled: false });

  test('a guard that looks for the property "user" refuses an anonymous write', async () => {
    const site = await start(setup, (app) =>
      app.delete('/item', auth, (req, res) => res.sendStatus('user' in req ? 204 : 401)),
    );
    expect((await site.send('DELETE', '/item')).status).toBe(401);
    expect((await site.send('DELETE', '/item', ann)).status).toBe(204);
  });

  test('a write is answered as with the engine off, and drops the writer’s entries', async () => {
    const [site, off] = [await start(setup, answers), await startOff(answers)];
    const seen = async (client, how) => {
      const { status, headers, text } = await client.post(`/write/${how}`, ann);
      return [status, { ...headers, date: undefined }, text];
    };
    for (const [how, [, body]] of Object.entries(ANSWERS)) {
      const [status, headers] = await seen(off, how);
      const write = async () => expect(await seen(site, how), how).toEqual([status, headers, body]);
      expect(await site.outcomeAfter(write), how).toBe('miss');
    }
  });

  test('a logout reaches the user’s other device', async () => {
    const logOut = (req, res) => (delete req.user, res.end());
    const site = await start(setup, (app, p) => app.post('/logout', auth, p.trigger(), logOut));
    expect(await site.outcomeAfter(() => site.post('/logout', as('ann.phone')))).toBe('miss');
    expect(await site.outcomeAfter(() => site.post('/logout', as('bob')))).toBe('hit');
  });

  describe.each([
    ['server.close()', (socket) => socket.server.close()],
    ['closeIdleConnections()', (socket) => socket.server.closeIdleConnections()],
    ['closeAllConnections()', (socket) => socket.server.closeAllConnections()],
    ['socket.end()', (socket) => socket.end()],
    ['socket.destroySoon()', (socket) => socket.destroySoon()],
    ['socket.destroy()', (socket) => socket.destroy()],
  ])('%s', (_, close) => {
    test('after the answer to a write lets the client have it', async () => {
      const routes = (app) =>
        app.post('/quit', async (req, res) => {
          await once((req.raw ?? req).resume(), 'end');
          // Node counts a connection as idle once its parser has returned.
          await new Promise(setImmediate);
          // Fastify sends a stream in a later turn, with or without the engine.
          if (setup.express) res.write('good');
          res.end('bye');
          close(req.socket);
        });
      const expected = await rawPost(await startOff(routes), '/quit');
      expect(expected).toContain('bye');
      const site = await start({ ...setup, worker: false }, routes);
      expect(await rawPost(site, '/quit')).toBe(expected);
    });
  });
});

describe.each(ALL_SETUPS.filter(({ backend }) => backend === 'redis'))(
  '$name, stalled',
  (setup) => {
    test('a write waits for its invalidation', async () => {
      const redis = await slowRedis();
      const handled = gate();
      const routes = (app) =>
        app.get('/ping', ok).post('/write', (req, res) => (res.send('done'), handled.pass()));
      const site = await start({ ...setup, worker: false }, routes, { redis: redis.url });
      const resume = redis.stall();
      let answered = false;
      const write = site.post('/write', ann).finally(() => (answered = true));
      await handled.reached;
      // Two round trips, in which an answer that had been sent would have arrived.
      for (const path of ['/ping', '/ping']) expect((await site.get(path)).status).toBe(200);
      expect(answered).toBe(false);
      resume();
      expect((await write).text).toBe('done');
    });

    test('reads and writes are answered all the same, and prefetching resumes', async () => {
      const redis = await slowRedis();
      const site = await start(setup, answers, { redis: redis.url, storeTimeout: '300ms' });
      const resume = redis.stall();
      expect(await site.get('/b', ann)).toMatchObject({ outcome: 'bypass', text: 'b' });
      expect((await site.get('/a', ann)).status).toBe(200);
      expect((await site.post('/write/sent', ann)).text).toBe('done');
      resume();
      const visit = async () => (await site.trigger('/a', ann), site.get('/b', ann));
      await expect.poll(visit).toMatchObject({ outcome: 'hit', text: 'b' });
    });
  },
);
