import { expect, test } from 'vitest';
import { gate } from '../../support/site.js';
import { startFastify } from './support.js';

test.each(['onSend', 'onError'])(
  'a request that timed out while it waited keeps its 503, though that is still in %s',
  async (hook) => {
    const [handler, failing] = [gate(), gate()];
    const site = await startFastify({}, (app, prefetch) => {
      const route = {
        handlerTimeout: 300,
        preHandler: prefetch.cache(),
        [hook]: async (request) => void (request.signal.aborted && (await failing.pass())),
      };
      // It ends the first request's timeout, so that only the second has one.
      const withoutTimeout = (request) => {
        const timer = Object.getOwnPropertySymbols(request).find(({ description }) =>
          /timeoutTimer/i.test(description),
        );
        clearTimeout(request[timer]);
      };
      app.get('/b', route, async (request) => {
        withoutTimeout(request);
        await handler.pass();
        return { total: 1 };
      });
    });
    const first = site.get('/b');
    await handler.reached;
    const second = site.get('/b');
    await failing.reached;
    handler.open();
    expect((await first).json).toEqual({ total: 1 });
    expect((await site.trigger('/b')).outcome).toBe('hit');
    failing.open();
    const { status, json } = await second;
    expect([status, json.code]).toEqual([503, 'FST_ERR_HANDLER_TIMEOUT']);
  },
);
