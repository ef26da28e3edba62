import express5 from 'express';
import express4 from 'express4';
import { createPrefetch } from 'forefetch';
import methodOverride from 'method-override';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as, clientOf, listen, shut } from '../../support/http.js';
import { onHttp2, onLambda } from '../../support/servers.js';
import { gate, redisOptions, SETUPS } from '../../support/site.js';
import { slowRedis } from '../../support/slow-redis.js';
import { ann, ANSWERS, answers, auth, ok, rawPost, start } from '../../support/writing-site.js';

async function withoutEngine({ express }, routes) {
  const app = express();
  app.set('env', 'test');
  routes(app);
  const server = await listen(app);
  onTestFinished(() => shut(server));
  return { ...clientOf(server.address().port), app, server };
}

describe.each(SETUPS)('$name', (setup) => {
  test.each(['POST', 'GET'])('the request of a %s has its usual properties', async (method) => {
    const shapeOf = (req) => ({
      inherited: ['user', 'route', 'auth', 'session'].filter((name) => name in req),
      own: Object.getOwnPropertyNames(req)
        .sort()
        .map((name) => {
          const descriptor = Object.getOwnPropertyDescriptor(req, name);
          return [name, { ...descriptor, value: 'value' in descriptor }];
        }),
    });
    const routes = (app) => {
      app.use((req, res, next) => ((res.locals.early = shapeOf(req)), next()));
      app.all('/shape', auth, (req, res) => res.json([res.locals.early, shapeOf(req)]));
    };
    const [site, plain] = [await start(setup, routes), await withoutEngine(setup, routes)];
    for (const headers of [{}, ann]) {
      const expected = await plain.send(method, '/shape', headers);
      expect((await site.send(method, '/shape', headers)).json).toEqual(expected.json);
    }
  });

  test('a logout reaches the user’s other device, wherever it and its auth sit', async () => {
    const logOut = (req, res) => (delete req.user, res.end());
    const site = await start(setup, (app) => {
      const hidden = setup.express.Router().use(auth).post('/', logOut);
      app.post('/route', auth, logOut);
      app.use('/middleware', auth, logOut);
      app.use('/app', setup.express().post('/', auth, logOut));
      app.use('/function', (req, res, next) => hidden(req, res, next));
      for (const [index, express] of [express5, express4].entries())
        app.use(`/router${index}`, express.Router().post('/', auth, logOut));
    });
    for (const path of ['/route', '/middleware', '/app', '/function', '/router0', '/router1']) {
      expect(await site.outcomeAfter(() => site.post(path, as('ann.phone'))), path).toBe('miss');
      expect(await site.outcomeAfter(() => site.post(path, as('bob'))), path).toBe('hit');
    }
  });

  test('a write is whatever the app treats as one', async () => {
    const site = await start(setup, (app) => {
      const methods = ['GET', 'POST'];
      app.use(methodOverride('_method', { methods }), methodOverride('X-Method', { methods }));
      app.all('/x', auth, (req, res) => ((req.user = null), res.send(req.method)));
    });
    for (const [method, path, headers, seenAs, expected] of [
      ['GET', '/x', {}, 'GET', 'hit'],
      ['GET', '/x?_method=PUT', {}, 'PUT', 'miss'],
      ['GET', '/x', { 'x-method': 'delete' }, 'DELETE', 'miss'],
      ['GET', '/x?_method=OPTIONS', {}, 'OPTIONS', 'hit'],
      ['POST', '/x?_method=GET', {}, 'GET', 'miss'],
    ]) {
      const act = async () =>
        expect((await site.send(method, path, as('ann.phone', headers))).text).toBe(seenAs);
      expect(await site.outcomeAfter(act), `${method} ${path}`).toBe(expected);
    }
  });

  test('QUERY is a read', async () => {
    const site = await start(setup, (app) => app.use('/x', (req, res) => res.send(req.method)));
    // Not every supported version of Node parses the method.
    const act = async () =>
      expect((await onLambda(site.app).send('QUERY', '/x', ann)).text).toBe('QUERY');
    expect(await site.outcomeAfter(act)).toBe('hit');
  });

  test.each(['embedded', 'redis'])('a mounted app has its own %s engine', async (backend) => {
    const inner = createPrefetch({ rules: [], ...(backend === 'redis' && redisOptions()) });
    onTestFinished(() => inner.close({ drain: 0 }));
    const mounted = setup.express();
    inner.attach(mounted);
    let writes = 0;
    mounted.get('/count', auth, inner.cache({ ttl: '1m' }), (req, res) => res.json(writes));
    mounted.use((req, res, next) => ((writes += 1), next()));
    answers(mounted);
    const site = await start({ ...setup, worker: false }, (app) => app.use('/inner', mounted));
    await inner.ready();
    for (const [how, [, body]] of Object.entries(ANSWERS)) {
      expect((await site.get('/inner/count', ann)).json).toBe(writes);
      expect((await site.post(`/inner/write/${how}`, ann)).text, how).toBe(body);
    }
    expect(site.reasons('invalidated')).toHaveLength(writes);
  });

  test('a write that is cut off after its first chunk stays cut off', async () => {
    const routes = (app) =>
      app.post('/cut', (req, res) => {
        res.write('first');
        process.nextTick(() => (req.socket.destroy(), res.end('second')));
      });
    const expected = await rawPost(await withoutEngine(setup, routes), '/cut');
    expect(expected).toMatch(/first\r\n$/);
    expect(await rawPost(await start(setup, routes), '/cut')).toBe(expected);
  });

  describe.each([
    ['serverless-http', onLambda],
    ['HTTP/2', onHttp2],
  ])('on %s', (_, serve) => {
    test('reads and writes are answered, and a write drops the writer’s entries', async () => {
      const site = await start(setup, answers);
      const client = await serve(site.app);
      expect(await client.get('/b', ann)).toMatchObject({ status: 200, text: 'b' });
      expect((await client.post('/nowhere', ann)).status).toBe(404);
      for (const [how, [, body]] of Object.entries(ANSWERS)) {
        const write = async () =>
          expect((await client.post(`/write/${how}`, ann)).text, how).toBe(body);
        expect(await site.outcomeAfter(write), how).toBe('miss');
      }
    });

    test('a trigger leads to a hit, on its own host only', async () => {
      const site = await start(setup, answers);
      const client = await serve(site.app);
      await client.get('/a', ann);
      await expect.poll(() => site.seen('stored')).toHaveLength(1);
      expect((await client.get('/b', as('ann', { host: 'other.test' }))).outcome).toBe('miss');
      expect(await client.get('/b', ann)).toMatchObject({ outcome: 'hit', text: 'b' });
    });

    test('cache() fills from a live request, and a write drops the entry', async () => {
      const site = await start(setup, (app, prefetch) => {
        app.get('/c', auth, prefetch.cache(), (req, res) => res.send(req.get('Time-Zone')));
        answers(app);
      });
      const client = await serve(site.app);
      const read = async (zone) => {
        const { status, outcome, text } = await client.get('/c', as('ann', { 'time-zone': zone }));
        return [status, outcome, text];
      };
      expect(await read('Oslo')).toEqual([200, 'miss', 'Oslo']);
      await expect.poll(() => site.seen('stored')).toHaveLength(1);
      expect(await read('Oslo')).toEqual([200, 'hit', 'Oslo']);
      expect(await read('Tokyo')).toEqual([200, 'miss', 'Tokyo']);
      await client.post('/write/sent', ann);
      expect(await read('Oslo')).toEqual([200, 'miss', 'Oslo']);
    });
  });

  test('an app that takes only HTTP/2 requests is answered, and told why nothing is prefetched', async () => {
    const site = await start(setup, answers);
    const client = await onHttp2(site.app, { always: true });
    if (site.worker.app !== site.app) await onHttp2(site.worker.app, { always: true });
    await client.get('/a', ann);
    await expect.poll(() => site.seen('skipped')[0]?.detail).toContain('HTTP/2');
    expect(await client.get('/b', ann)).toMatchObject({ outcome: 'miss', text: 'b' });
    expect((await client.post('/write/sent', ann)).text).toBe('done');
  });
});

describe.each(SETUPS.filter(({ backend }) => backend === 'redis'))('$name, stalled', (setup) => {
  test.each([
    ['HTTP/1', (site) => site],
    ['HTTP/2', (site) => onHttp2(site.app)],
    ['serverless-http', (site) => onLambda(site.app)],
  ])('on %s a write looks sent, but waits for its invalidation', async (_, serve) => {
    const redis = await slowRedis();
    const handled = gate();
    let state;
    const routes = (app) => {
      app.get('/ping', ok);
      app.post('/write', (req, res) => {
        res.send('done');
        state = [res.headersSent, res.writableEnded];
        handled.pass();
      });
    };
    const site = await start({ ...setup, worker: false }, routes, { redis: redis.url });
    const client = await serve(site);
    const resume = redis.stall();
    let answered = false;
    const write = client.post('/write', ann).finally(() => (answered = true));
    await handled.reached;
    // Two round trips, in which an answer that had been sent would have arrived.
    for (const path of ['/ping', '/ping']) expect((await client.get(path)).status).toBe(200);
    expect({ state, answered }).toEqual({ state: [true, true], answered: false });
    resume();
    expect((await write).text).toBe('done');
  });

  test('on HTTP/2 the head waits too, and a client that leaves harms no other', async () => {
    const redis = await slowRedis();
    const [handled, left] = [gate(), gate()];
    const routes = (app) => {
      app.get('/ping', ok);
      app.post('/head', (req, res) => {
        res.writeHead(201).on('close', left.pass);
        handled.pass();
      });
      answers(app);
    };
    const site = await start({ ...setup, worker: false }, routes, { redis: redis.url });
    const client = await onHttp2(site.app);
    const resume = redis.stall();
    const heads = [];
    const stream = client.open('POST', '/head', ann).on('response', (head) => heads.push(head));
    await handled.reached;
    await client.get('/ping');
    expect(heads).toEqual([]);
    stream.destroy();
    await left.reached;
    resume();
    expect((await client.post('/write/sent', ann)).text).toBe('done');
  });
});
