import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as, HOST } from '../support/http.js';
import { compression } from '../support/middleware.js';
import { ALL_SETUPS, gate, rule, startSite } from '../support/site.js';

const ok = (req, res) => res.json({});
const ann = as('ann');
const BIG = 'x'.repeat(200_000);

/** `Bearer ann.phone` is ann, on her phone. */
function auth(req, res, next) {
  const id = req.headers.authorization?.match(/ (\w+)/)[1];
  if (id && req.path !== '/unauthenticated') req.user = { id };
  next();
}

const post = (path, connection = 'keep-alive') =>
  `POST ${path} HTTP/1.1\r\nHost: ${HOST}\r\nAuthorization: Bearer ann\r\nConnection: ${connection}\r\nContent-Length: 0\r\n\r\n`;

function open({ port }, requests) {
  const socket = connect(port, '127.0.0.1');
  onTestFinished(() => socket.destroy());
  socket.write(requests);
  return socket;
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  async function start({ options, target, before = auth, pause, write = ok } = {}) {
    const data = { version: 0 };
    const site = await startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, p) => {
      const stop = (at) => async (req, res, next) => {
        res.locals.version ??= data.version;
        if (pause?.at === at && p.isPrefetch(req)) await pause.pass();
        next();
      };
      app.disable('x-powered-by');
      app.post('/unauthenticated', ok);
      app.use(before);
      app.get('/a', p.trigger(), ok);
      app.get('/b', stop('auth'), p.target(target), stop('handler'), (req, res) =>
        res.json(res.locals.version),
      );
      app.post('/search', p.readOnly(), ok);
      app.post('/login', p.trigger(), ok);
      app.all('/write', (req, res) => write(req, res, ++data.version));
    });
    const outcome = async (headers = ann) => (await site.get('/b', headers)).outcome;
    return { ...site, data, outcome };
  }

  test('a write drops the writer’s entries, through any instance, and nobody else’s', async () => {
    const site = await start();
    const second = await site.another();
    const sid = { cookie: 'sid=1' };
    const tenant = (user) => as(user, { 'x-tenant': 't', cookie: 'theme=dark' });
    for (const [owner, method, path, writer, expected] of [
      ...['POST', 'PUT', 'PATCH', 'DELETE'].map((verb) => [ann, verb, '/write', ann, 'miss']),
      [ann, 'POST', '/nowhere', ann, 'miss'],
      [ann, 'POST', '/unauthenticated', ann, 'miss'],
      [ann, 'POST', '/write', as('ann.phone'), 'miss'],
      [ann, 'POST', '/write', { ...ann, 'x-csrf-token': '1', 'idempotency-key': '2' }, 'miss'],
      [sid, 'POST', '/write', { cookie: 'scoped=1; sid=1' }, 'miss'],
      [{ cookie: 'scoped=1; sid=1' }, 'POST', '/write', sid, 'miss'],
      [{ 'x-api-key': 'k' }, 'POST', '/write', { 'x-api-key': 'k' }, 'miss'],
      [{}, 'POST', '/write', {}, 'miss'],
      [ann, 'POST', '/write', as('bob'), 'hit'],
      [tenant('ann'), 'POST', '/write', tenant('bob'), 'hit'],
      [sid, 'POST', '/write', { cookie: 'sid=2' }, 'hit'],
      [ann, 'POST', '/search', ann, 'hit'],
      [ann, 'OPTIONS', '/b', ann, 'hit'],
    ]) {
      const stored = site.seen('stored').length;
      await site.trigger('/a', owner);
      expect(site.seen('stored')).toHaveLength(stored + 1);
      await second.send(method, path, writer);
      expect(await site.outcome(owner), JSON.stringify([method, path, writer])).toBe(expected);
    }
  });

  test.each([
    ['sets req.user to null', {}, (req) => (req.user = null)],
    ['deletes req.user', {}, (req) => delete req.user],
    ['ends what identify reads', { identify: (req) => req.user?.id }, (req) => delete req.user.id],
  ])('a write that %s still reaches the user’s other device', async (_, options, logOut) => {
    const site = await start({ options, write: (req, res) => (logOut(req), res.end()) });
    await site.trigger('/a', ann);
    await site.post('/write', as('ann.phone'));
    expect([site.seen('stored').length, await site.outcome()]).toEqual([1, 'miss']);
  });

  test('a write does not drop the prefetches that it triggers', async () => {
    const site = await start({
      options: { rules: rule({ method: 'POST', route: '/login' }, '/b') },
    });
    await site.post('/login', ann);
    await site.idle();
    expect(await site.outcome()).toBe('hit');
  });

  describe.each(['auth', 'handler'])('while a prefetch that has read waits in its %s', (at) => {
    test.each([
      ['a write', (site) => site.post('/write', ann)],
      ['a write from another device', (site) => site.post('/write', as('ann.phone'))],
      ['invalidating a tag', (site) => site.prefetch.invalidate({ tags: ['of:ann'] })],
      ['invalidating a URL', (site) => site.prefetch.invalidate({ urls: ['/b'] })],
      ['clear()', (site) => site.prefetch.clear()],
    ])('%s discards its result', async (_, change) => {
      const pause = Object.assign(gate(), { at });
      const site = await start({ pause, target: { tags: (req) => [`of:${req.user.id}`] } });
      await site.get('/a', ann);
      await pause.reached;
      site.data.version += 1;
      await change(await site.another());
      pause.open();
      await site.idle();
      expect(site.reasons('dropped')).toEqual(['invalidated']);
      expect(await site.get('/b', ann)).toMatchObject({ outcome: 'miss', json: site.data.version });
    });
  });

  test('a tag drops everyone’s entries, shared ones too, on every instance', async () => {
    const shared = (req) => (req.user.id === 'bob' ? 'staff' : undefined);
    const site = await start({ target: { tags: ['prices'], shared } });
    const second = await site.another();
    for (const user of ['ann', 'bob']) await site.trigger('/a', as(user));
    await second.prefetch.invalidate({ tags: ['prices'] });
    const outcomes = [await site.outcome(), (await second.get('/b', as('bob'))).outcome];
    expect([site.seen('stored').length, ...outcomes]).toEqual([2, 'miss', 'miss']);
  });

  test.each([
    ['in chunks', (res) => res.write('a'), (res) => res.end('END')],
    ['after its headers', (res) => res.flushHeaders(), (res) => res.end('END')],
    [
      'to a set length',
      (res) => res.set('Content-Length', 4).write('a'),
      (res) => res.write('END'),
    ],
    [
      'to a length given to writeHead',
      (res) => res.writeHead(200, { 'Content-Length': 4 }).write('a'),
      (res) => res.write('END'),
    ],
  ])('a write that streams %s drops entries at its start and its end', async (_, begin, end) => {
    const midway = gate();
    const write = (req, res) => (begin(res), midway.pass().then(() => end(res)));
    const site = await start({ write });
    await site.trigger('/a', ann);
    const socket = open(site, post('/write'));
    let received = '';
    socket.on('data', (chunk) => (received += chunk));
    await once(socket, 'data');
    expect(await site.outcome()).toBe('miss');
    await site.trigger('/a', ann);
    midway.open();
    while (!received.includes('END')) await once(socket, 'data');
    expect([site.seen('stored').length, await site.outcome()]).toEqual([2, 'miss']);
  });

  test.each([
    ['sent', (res, body) => res.send(body)],
    ['written, then ended', (res, body) => (res.write(body), res.end())],
    ['piped', (res, body) => Readable.from([body.slice(0, 2), body.slice(2)]).pipe(res)],
  ])('held responses that are %s arrive whole and in order, pipelined too', async (_, send) => {
    const bodyOf = (version) => `<${version}${version === 2 ? BIG : ''}>`;
    const write = (req, res, version) =>
      send(res.set('Content-Length', bodyOf(version).length), bodyOf(version));
    const site = await start({ before: [compression(), auth], write });
    await site.trigger('/a', ann);
    const received = await text(open(site, post('/write').repeat(2) + post('/write', 'close')));
    expect(received.match(/<\dx*>/g)?.map((body) => [body[1], body.length])).toEqual(
      [1, 2, 3].map((version) => [String(version), bodyOf(version).length]),
    );
    expect(await text(open(site, post('/write', 'close')))).toMatch(/<4>$/);
    expect(await site.outcome()).toBe('miss');
  });

  test('a write whose client has left drops entries then, and again when it ends', async () => {
    const [entered, left, ended] = [gate(), gate(), gate()];
    const write = async (req, res) => {
      entered.pass();
      await once(res, 'close');
      await left.pass();
      res.end();
      ended.pass();
    };
    const site = await start({ write });
    await site.trigger('/a', ann);
    const socket = open(site, post('/write'));
    await entered.reached;
    socket.destroy();
    await left.reached;
    expect(await site.outcome()).toBe('miss');
    await site.trigger('/a', ann);
    left.open();
    await ended.reached;
    expect([site.seen('stored').length, await site.outcome()]).toEqual([2, 'miss']);
  });
});
