import { describe, expect, test } from 'vitest';
import { as, HOST } from '../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';
import { request } from 'node:http';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';

/** Sends the body exactly as it is written. */
async function sendText(site, path, body, { method = 'POST', ...headers } = {}) {
  const all = { host: HOST, 'content-type': 'application/json', ...as('ann'), ...headers };
  const outgoing = request({ host: '127.0.0.1', port: site.port, method, path, headers: all });
  const [response] = await once(outgoing.end(body), 'response');
  return { hit: /; hit/.test(response.headers['cache-status']), text: await text(response) };
}

const nextPage = [
  { strategy: 'fromRequestBody', path: '$.page.number' },
  { strategy: 'increment' },
];
const paging = rule(
  { method: 'POST', route: '/search' },
  { route: '/search', method: 'POST', keepBody: true, body: { 'page.number': nextPage } },
);

describe.each(SETUPS)('$name', (setup) => {
  const start = async (options, marks = (p) => [p.readOnly(), p.trigger(), p.target()], parse) => {
    const runs = [];
    const site = await startSite(setup, options, (app, prefetch) => {
      const keep = (req, res, bytes) => (req.rawBody = bytes.toString());
      app.use(parse ?? setup.express.json({ verify: keep, limit: '1mb' }), bearer);
      app.get('/home', prefetch.trigger(), (req, res) => res.json({ tags: ['a', 'b'] }));
      app.post('/search', ...marks(prefetch), async (req, res) => {
        const sent = req.rawBody ?? (await text(req));
        runs.push(sent);
        res.type('text').send(`${req.user.id} ${sent}`);
      });
      app.post('/save', (req, res) => res.json({}));
    });
    return { ...site, runs };
  };
  const cached = (prefetch) => [prefetch.readOnly(), prefetch.cache()];

  test('the next page of a search is prefetched, for its user alone', async () => {
    const site = await start({ rules: paging });
    await site.post('/search', as('ann'), { q: 'tea', page: { number: 1, size: 9 } });
    await site.idle();
    const second = { page: { size: 9, number: 2 }, q: 'tea' };
    expect((await site.post('/search', as('bob'), second)).outcome).toBe('miss');
    expect((await site.post('/search', as('ann'), { ...second, q: 'te' })).outcome).toBe('miss');
    const found = await site.post('/search', as('ann'), second);
    expect([found.outcome, JSON.parse(found.text.slice(4))]).toEqual(['hit', second]);
  });

  test('a GET can start a POST, whose body holds values of any JSON type', async () => {
    const body = { 'a.b': 1, on: true, none: null, tags: { strategy: 'fromBody', path: '$.tags' } };
    const site = await start({ rules: rule('/home', { route: '/search', method: 'POST', body }) });
    await site.trigger('/home', as('ann'));
    expect(site.runs.map((sent) => JSON.parse(sent))).toEqual([
      { a: { b: 1 }, on: true, none: null, tags: ['a', 'b'] },
    ]);
  });

  test('large integers stay intact, in a prefetch and in the key', async () => {
    const site = await start({ rules: paging });
    const body = (id, page) => `{"id":900719925474099${id},"page":{"number":${page}}}`;
    await sendText(site, '/search', body(3, 1));
    await site.idle();
    expect((await sendText(site, '/search', body(2, 2))).hit).toBe(false);
    expect(await sendText(site, '/search', body(3, 2))).toEqual({
      hit: true,
      text: `ann ${body(3, 2)}`,
    });
  });

  test.each([
    ['{"a":1,"b":[1,2]}', '{ "b": [1, 2],\n "a": 1 }', true],
    ['{"a":1,"b":"desc"}', '{"b":"desc","a":1}', false],
    ['{"a":"x","b":"y"}', '{"b":"y","a":"x"}', false],
    ['{"by":{"size":1,"number":-1}}', '{"by":{"number":-1,"size":1}}', false],
    ['{"columns":{"a":"A","b":2}}', '{"columns":{"b":2,"a":"A"}}', false],
    ['{"q":[{"$sort":{"a":1,"b":1}}]}', '{"q":[{"$sort":{"b":1,"a":1}}]}', false],
    ['{"a":[1,2]}', '{"a":[2,1]}', false],
    ['{"a":1}', '{"a":"1"}', false],
    ['{"a":null}', '{}', false],
    ['{"a":9007199254740993}', '{"a":"9007199254740993"}', false],
    ['{"sort":{"a":1,"b":1}}', '{"sort":{"b":1,"a":1}}', false],
    ['{"__proto__":{"a":1}}', '{"__proto__":{"a":2}}', false],
  ])('%s and %s are one key: %s', async (first, second, same) => {
    const site = await start({}, cached);
    await sendText(site, '/search', first);
    await site.idle();
    expect((await sendText(site, '/search', second)).hit).toBe(same);
    expect((await sendText(site, '/search', first)).hit).toBe(true);
  });

  test('a body that no parser has read is keyed, and still reaches the handler', async () => {
    const site = await start({}, cached, (req, res, next) => next());
    const send = (body) => sendText(site, '/search', body, { 'content-type': 'text/plain' });
    expect(await send('one')).toEqual({ hit: false, text: 'ann one' });
    expect(await send('two')).toEqual({ hit: false, text: 'ann two' });
    await site.idle();
    expect(await send('one')).toEqual({ hit: true, text: 'ann one' });
  });

  test('a body past the cap runs live', async () => {
    const site = await start({}, cached);
    const body = JSON.stringify({ q: 'x'.repeat(200_000) });
    for (const round of [1, 2]) {
      expect(await sendText(site, '/search', body)).toEqual({ hit: false, text: `ann ${body}` });
      await site.idle();
      expect(site.runs).toHaveLength(round);
    }
  });

  test.each([
    ['no readOnly()', (p) => [p.trigger(), p.cache()]],
    ['readOnly() after the target', (p) => [p.trigger(), p.cache(), p.readOnly()]],
  ])('with %s, a POST is neither prefetched nor stored', async (_, marks) => {
    const site = await start({ rules: paging }, marks);
    for (const round of [1, 2]) {
      await site.post('/search', as('ann'), { page: { number: 1 } });
      await site.idle();
      expect(site.runs).toHaveLength(round);
    }
    expect(site.seen('skipped')[0].detail).toContain('lacks readOnly()');
  });

  test('a write removes a stored POST read', async () => {
    const site = await start({}, cached);
    await site.post('/search', as('ann'), {});
    await site.idle();
    expect((await site.post('/search', as('ann'), {})).outcome).toBe('hit');
    await site.post('/save', as('ann'));
    expect((await site.post('/search', as('ann'), {})).outcome).toBe('miss');
  });

  test('no event, log or figure holds a body', async () => {
    const site = await start({ rules: paging });
    await site.post('/search', as('ann'), { q: 'my-illness', page: { number: 1 } });
    await site.post('/search', as('ann'), { q: 'my-illness', page: { number: 'x' } });
    await site.idle();
    expect(site.seen('stored')).toHaveLength(1);
    const all = JSON.stringify([site.events, site.logs, await site.prefetch.stats()]);
    expect(all).not.toContain('my-illness');
  });
});
