import { Readable } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import compress from '@fastify/compress';
import cookie from '@fastify/cookie';
import cors from '@fastify/cors';
import { csrfToken } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { contentOf } from '../../support/http.js';
import { setupsFor } from '../../support/site.js';
import { ok, startFastify } from './support.js';

const LONG = 'héllo wörld '.repeat(8000);
const text = (reply) => reply.type('text/plain');
const stream = (...chunks) => Readable.from(chunks, { objectMode: false });

const PAYLOADS = {
  object: () => ({ a: 1 }),
  string: () => 'é',
  null: () => null,
  buffer: (reply) => (text(reply), Buffer.from('é')),
  stream: (reply) => (text(reply), stream('a', LONG)),
  emptyStream: (reply) => (text(reply), stream()),
  webStream: (reply) => (text(reply), new Blob(['web']).stream()),
  Response: () => Response.json({ a: 1 }, { status: 201, headers: { 'X-Own': '1' } }),
  emptyResponse: () => new Response(null, { status: 204 }),
  redirect: (reply) => reply.redirect('/elsewhere'),
  nothing: (reply) => reply.send(),
  emptyString: () => '',
  noContent: (reply) => reply.code(204).send(),
  serializer: (reply) => reply.type('text/csv').serializer(String).send([1, 2]),
};
const byName = async (request, reply) => PAYLOADS[request.query.name](reply);

const typeOf = (payload) => {
  if (payload?.pipe || payload?.getReader || payload instanceof Response) return 'stream';
  return Buffer.isBuffer(payload) ? 'buffer' : typeof payload;
};

describe.each(setupsFor('fastify'))('$name', (setup) => {
  const start = (handler, { route, kind = 'target', target, ...more } = {}) =>
    startFastify(
      setup,
      (app, p) => {
        app.get('/b', { preHandler: p[kind](target), ...route }, handler);
        app.get('/plain', { ...route }, handler);
      },
      more,
    );

  test.each(['target', 'cache'])(
    '%s() answers as a plain route, whatever the payload',
    async (kind) => {
      const site = await start(byName, { kind });
      for (const [index, name] of Object.keys(PAYLOADS).entries()) {
        const query = `?name=${name}`;
        const plain = contentOf(await site.get(`/plain${query}`));
        if (kind === 'cache')
          expect(contentOf(await site.trigger(`/b${query}`)), name).toEqual(plain);
        else await site.trigger(`/a${query}`);
        await expect.poll(() => site.seen('stored'), { message: name }).toHaveLength(index + 1);
        const head = await site.send('HEAD', `/b${query}`);
        expect([head.outcome, head.status, head.text], name).toEqual(['hit', plain.status, '']);
        const hit = await site.get(`/b${query}`);
        expect([hit.outcome, contentOf(hit)], name).toEqual(['hit', plain]);
      }
    },
  );

  test('an onSend hook sees the same type of payload on a hit', async () => {
    const onSend = async (request, reply, payload) => void reply.header('X-Type', typeOf(payload));
    const site = await start(byName, { route: { onSend } });
    for (const name of [
      'object',
      'string',
      'buffer',
      'stream',
      'emptyStream',
      'webStream',
      'Response',
      'nothing',
      'emptyString',
    ]) {
      const plain = await site.get(`/plain?name=${name}`);
      expect((await site.hit({}, `?name=${name}`)).headers['x-type'], name).toBe(
        plain.headers['x-type'],
      );
    }
  });

  test('a string stays one through staleIfError and a replacer', async () => {
    const onSend = async (request, reply, payload) => `${typeOf(payload)} ${payload}`;
    const preHandler = async (request) =>
      void (request.csrfToken = () => `token-of-${request.headers['x-request-id']}`);
    const target = {
      shared: () => 'staff',
      replacers: [csrfToken],
      lifetime: 0,
      staleIfError: '1m',
    };
    const handler = async (request, reply) => (
      reply.code(failing ? 500 : 200),
      request.csrfToken()
    );
    let failing = false;
    const before = (app) => app.addHook('preHandler', preHandler);
    const site = await start(handler, { kind: 'cache', target, route: { onSend }, before });
    for (const id of ['first', 'second', 'third']) {
      failing = id === 'third';
      const { status, text } = await site.trigger('/b', { 'x-request-id': id });
      expect([status, text]).toEqual([200, `string token-of-${id}`]);
    }
  });

  test('a response schema, and hooks from before and after the plugin, apply once', async () => {
    const hooks = (name) => (app) => {
      app.addHook('preSerialization', async (request, reply, payload) => ({
        ...payload,
        by: [...(payload.by ?? []), name],
      }));
      app.addHook('onSend', async (request, reply, payload) => {
        await new Promise(setImmediate);
        return `${payload} ${name} ${request.headers['x-request-id']}`;
      });
    };
    const schema = { response: { 200: { type: 'object', properties: { by: { type: 'array' } } } } };
    const build = (app, p) => {
      app.get('/b', { schema, preHandler: p.target() }, async () => ({ password: 'x' }));
      hooks('after')(app);
    };
    const site = await startFastify(setup, build, { before: hooks('before') });
    await site.trigger('/a', { 'x-request-id': '1' });
    expect(await site.get('/b', { 'x-request-id': '2' })).toMatchObject({
      outcome: 'hit',
      text: '{"by":["before","after"]} before 2 after 2',
    });
  });

  test.each(['before', 'after'])(
    'compression and CORS %s the plugin answer to the live request',
    async (place) => {
      const plugins = (app) => app.register(cors, { origin: true }).register(compress);
      const build = async (app, p) => {
        if (place === 'after') await plugins(app);
        app.get('/b', { preHandler: p.cache() }, async () => LONG);
      };
      const site = await startFastify(setup, build, place === 'before' ? { before: plugins } : {});
      await site.trigger('/b', { 'accept-encoding': 'br', origin: 'https://one.test' });
      await expect.poll(() => site.seen('stored')).toHaveLength(1);
      const zipped = await site.get('/b', {
        'accept-encoding': 'gzip',
        origin: 'https://two.test',
      });
      expect([zipped.outcome, zipped.headers['access-control-allow-origin']]).toEqual([
        'hit',
        'https://two.test',
      ]);
      expect(gunzipSync(zipped.bytes).toString()).toBe(LONG);
      expect(await site.get('/b')).toMatchObject({ outcome: 'hit', text: LONG });
    },
  );

  test.each([
    ['setCookie', 'set-cookie', (reply) => reply.setCookie('a', '1').send('x')],
    ['clearCookie', 'set-cookie', (reply) => reply.clearCookie('a').send('x')],
    ['hijack', 'incomplete', (reply) => void reply.hijack().raw.end('x')],
    ['reply.raw', 'incomplete', (reply) => (reply.raw.writeHead(200).end('x'), reply)],
  ])('a handler that uses %s is not stored: %s', async (_, reason, answer) => {
    const before = (app) => app.register(cookie);
    const site = await start(async (request, reply) => answer(reply), { before });
    await site.trigger('/a');
    expect(site.reasons('uncacheable')).toEqual([reason]);
    expect(await site.get('/b')).toMatchObject({ outcome: 'miss', text: 'x' });
  });

  test('a stream that fails, at once or midway, is not stored', async () => {
    async function* failing(midway) {
      if (midway) yield 'x';
      throw new Error('broken');
    }
    const handler = async ({ query }, reply) => (text(reply), Readable.from(failing(query.midway)));
    const site = await start(handler);
    await site.trigger('/a');
    await site.trigger('/a?midway=1');
    expect([site.seen('queued').length, site.seen('stored')]).toEqual([2, []]);
    expect((await site.get('/b')).status).toBe((await site.get('/plain')).status);
  });

  test('an error goes to the app’s handler, and staleIfError stands in for its 5xx only', async () => {
    let status;
    const handler = async () => (status ? Promise.reject(new Error('broken')) : { fine: true });
    const before = (app) =>
      app.setErrorHandler(async ({ message }, request, reply) => (reply.code(status), { message }));
    const target = { lifetime: 0, staleIfError: '1m' };
    const site = await start(handler, { kind: 'cache', target, before });
    await site.trigger('/b');
    status = 503;
    expect(await site.trigger('/b')).toMatchObject({ status: 200, json: { fine: true } });
    status = 422;
    expect(await site.get('/b')).toMatchObject({ status: 422, json: { message: 'broken' } });
  });

  test('an onSend hook that fails on a hit gives the app’s error', async () => {
    const onSend = async ({ headers }, reply) => {
      if (headers['x-fail'] && reply.statusCode === 200) throw new Error('broken');
    };
    const site = await start(ok, { route: { onSend } });
    await site.trigger('/a');
    const failed = await site.get('/b', { 'x-fail': '1' });
    expect([failed.outcome, failed.status, failed.json.message]).toEqual(['hit', 500, 'broken']);
  });
});
