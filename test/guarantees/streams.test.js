import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { Controller, Sse } from '@nestjs/common';
import { Cache } from 'forefetch/nest';
import { of } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { startNest } from '../adapters/nest/support.js';
import { controller } from '../support/frameworks/nest-app.js';
import { as, HOST } from '../support/http.js';
import { ALL_SETUPS, bearer, gate, rule, setupsFor, startSite } from '../support/site.js';

const ann = as('ann');

/** Resolves once the head has come. */
async function open({ port }, path) {
  const headers = { host: HOST, ...ann };
  const [response] = await once(
    request({ host: '127.0.0.1', port, path, headers }).end(),
    'response',
  );
  return response;
}

describe.each(ALL_SETUPS)('a slow stream: $name', (setup) => {
  async function start(kind) {
    const slow = gate();
    let runs = 0;
    const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
      app.use(bearer);
      app.get('/a', p.trigger(), (req, res) => res.end());
      app.get('/b', p[kind]({ tags: ['b'] }), async (req, res) => {
        const run = ++runs;
        res.type('application/x-ndjson').write(`{"run":${run}}\n`);
        if (run === 1) await slow.pass();
        res.end('{}\n');
      });
    });
    return { ...site, slow };
  }

  test('holds up no second reader, in any process, and is still stored', async () => {
    const site = await start('cache');
    const other = await site.another();
    const first = await open(site, '/b');
    expect((await other.get('/b', ann)).text).toBe('{"run":2}\n{}\n');
    expect((await site.get('/b', ann)).outcome).toBe('miss');
    site.slow.open();
    expect(await text(first)).toBe('{"run":1}\n{}\n');
    await expect.poll(() => site.seen('stored')).not.toEqual([]);
    expect((await site.get('/b', ann)).outcome).toBe('hit');
  });

  test('that is prefetched holds up no reader, and an invalidation still stops it', async () => {
    const site = await start('target');
    await site.get('/a', ann);
    await site.slow.reached;
    expect((await site.get('/b', ann)).text).toBe('{"run":2}\n{}\n');
    await site.prefetch.invalidate({ tags: 'b' });
    site.slow.open();
    await site.idle();
    expect(site.seen('stored')).toEqual([]);
    expect((await site.get('/b', ann)).text).toBe('{"run":3}\n{}\n');
  });
});

describe.each(ALL_SETUPS.filter(({ express }) => express))(
  'a head that is sent early: $name',
  (setup) => {
    const flushes = {
      'before the target': (res) => res.flushHeaders(),
      'during the lookup': (res) => process.nextTick(() => res.writableEnded || res.flushHeaders()),
    };

    test.each(Object.keys(flushes))('%s leaves the answer to the handler', async (when) => {
      const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
        app.use(bearer);
        app.get('/a', p.trigger(), (req, res) => res.end());
        const flush = (req, res, next) => (flushes[when](res), next());
        app.get('/b', flush, p.cache(), (req, res) => res.end('live'));
      });
      await site.trigger('/a', ann);
      for (let count = 0; count < 2; count++) expect((await site.get('/b', ann)).text).toBe('live');
      const warnings = site.logs.filter(({ message }) =>
        message.includes('sends its headers before'),
      );
      if (when === 'before the target') expect(warnings).toHaveLength(1);
      expect(site.seen('failed')).toEqual([]);
    });
  },
);

describe.each(setupsFor('nest'))('$name', (setup) => {
  test.each([...new Set([setup.backend, 'redis'])])(
    '@Sse() under @Cache() sends its events, on %s',
    async (backend) => {
      const events = controller([Controller(), Cache()], {
        b: [Sse('b'), () => of({ data: 'tick' })],
      });
      const site = await startNest({ ...setup, backend }, () => ({ controllers: [events] }));
      await site.trigger('/a');
      for (let count = 0; count < 3; count++)
        expect((await site.get('/b')).text).toContain('data: tick');
    },
  );
});

describe.each(setupsFor('express'))('a failure after the first chunk: $name', (setup) => {
  async function* failing() {
    yield 'half';
    throw new Error('the cursor broke');
  }
  const handlers = {
    'passed on': (req, res, next) => (res.write('half'), next(new Error('the cursor broke'))),
    'in a piped stream': (req, res) =>
      Readable.from(failing())
        .on('error', () => res.end())
        .pipe(res),
  };

  test.each(Object.keys(handlers))(
    '%s, is not stored though the app ends the response',
    async (how) => {
      const site = await startSite(setup, {}, (app, p) => {
        app.get('/b', p.cache(), handlers[how]);
        app.use((error, req, res, _next) => res.end());
      });
      expect((await site.get('/b')).text).toBe('half');
      await expect.poll(() => site.reasons('uncacheable')).toEqual(['incomplete']);
      expect((await site.get('/b')).outcome).toBe('miss');
    },
  );
});
