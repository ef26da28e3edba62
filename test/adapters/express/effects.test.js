import { IncomingMessage, ServerResponse } from 'node:http';
import { describe, expect, test } from 'vitest';
import { rule, SETUPS, startSite } from '../../support/site.js';

const ok = (req, res) => res.json({});
const fromQuery = { strategy: 'fromQuery', key: 'to' };
const change = (action) => (req, res, next) => (req.url === '/b' && action(req), next());

describe.each(SETUPS)('$name', (setup) => {
  const start = (targets, build) =>
    startSite(setup, { rules: rule('/a', ...targets) }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      build(app, p);
    });
  const recorder = () => {
    const ran = [];
    return { ran, stray: (req, res) => (ran.push(req.originalUrl), res.end()) };
  };

  test('no value leads a prefetch to a handler that `app.use` added', async () => {
    const { ran, stray } = recorder();
    const targets = [{ route: '/items/:id', params: { id: fromQuery } }, { url: fromQuery }];
    const site = await start(targets, (app, p) => {
      app.get(['/', '/logout', '/items', '/items/export'], stray);
      app.use('/items/purge', stray);
      app.get('/items/:id', p.target(), ok);
      app.use(stray);
    });
    const values = ['../logout', '..', '.', 'export', 'EXPORT', 'purge', '%2e%2e', '/logout', '/x'];
    for (const to of [...values, '/items/1/../../logout', `//127.0.0.1:${site.port}/logout`]) {
      await site.trigger(`/a?to=${encodeURIComponent(to)}`);
    }
    expect(ran).toEqual([]);
    expect((await site.get('/items/..%2Flogout')).outcome).toBe('hit');
  });

  test.each([
    ['a rewrite', change((req) => (req.url = '/logout')), [], []],
    ['a rewrite into a router', change((req) => (req.url = '/inner/logout')), [], []],
    ['a changed method', change((req) => (req.method = 'DELETE')), [], []],
    ["next('route') before the target", change(() => {}), (req, res, next) => next('route'), []],
    ["next('route') after the target", change(() => {}), [], (req, res, next) => next('route')],
  ])('%s does not lead a prefetch to a plain handler', async (_, first, before, after) => {
    const { ran, stray } = recorder();
    const site = await start(['/b'], (app, p) => {
      app.use(first);
      app.route('/b').get(before, p.target(), after, ok).delete(stray);
      app.get(['/b', '/logout'], stray);
      app.use('/inner', setup.express.Router().get('/logout', stray));
    });
    await site.trigger('/a');
    expect(ran).toEqual([]);
    expect(site.reasons('skipped')).toEqual(['not-a-target']);
    await site.get('/b');
    expect(ran).toEqual(['/b']);
  });

  test('a prefetch changes no prototype', async () => {
    const site = await start(['/b'], (app, p) => app.get('/b', p.target(), ok));
    const { app } = site.worker;
    const { request, response } = setup.express;
    const shapes = () =>
      [
        IncomingMessage.prototype,
        ServerResponse.prototype,
        request,
        response,
        app.request,
        app.response,
      ].flatMap((object) => [Object.getPrototypeOf(object), ...Reflect.ownKeys(object)]);
    const before = shapes();
    await site.trigger('/a');
    expect((await site.worker.get('/b')).outcome).toBe('hit');
    expect(shapes().filter((part, index) => part !== before[index])).toEqual([]);
  });
});
