// An API for a page on another origin. Each of the page's four requests needs an id from the one before.
import { setTimeout as sleep } from 'node:timers/promises';
import cors from 'cors';
import express from 'express';
import { auth, BODY } from './fixture.js';

export const CHAIN = ['orders', 'customers', 'accounts', 'invoices'];

const fromBody = (path) => ({ id: { strategy: 'fromBody', path } });

/** The list predicts its first order, and each step the next. */
export const CHAIN_RULES = {
  rules: CHAIN.map((kind, step) => ({
    trigger: { route: step === 0 ? '/orders' : `/${CHAIN[step - 1]}/:id` },
    targets: [
      {
        route: `/${kind}/:id`,
        params: fromBody(step === 0 ? '$.ids[0]' : '$.next'),
        follow: CHAIN.length - 1 - step,
      },
    ],
  })),
};

/** Without `options` it has no forefetch. */
export async function createDeliveryApp({ options, origin, delay }) {
  const app = express();
  const prefetch = options && (await import('forefetch')).createPrefetch(options);
  prefetch?.attach(app);
  const marks = prefetch ? [prefetch.trigger(), prefetch.target()] : [];
  const counts = { runs: 0, hits: 0 };
  prefetch?.on('hit', () => (counts.hits += 1));
  const streamed = [];

  const answer = (fields) => async (req, res) => {
    counts.runs += 1;
    await sleep(delay);
    res.json({ ...fields(req), for: req.user.id, ...BODY });
  };
  function noteEvents(req, res, next) {
    const write = res.write.bind(res);
    res.write = (text) => {
      const [, url] = /^data: {"url":"(.*?)"/.exec(text) ?? [];
      streamed.push({ url, bytes: Buffer.byteLength(text) });
      return write(text);
    };
    next();
  }

  app.use(cors({ origin, maxAge: 600 }), auth);
  if (prefetch)
    app.post('/hints', noteEvents, prefetch.signal({ deliver: true, origins: [origin] }));
  app.get(
    '/orders',
    marks,
    answer(({ user }) => ({ ids: [user.id * 10, user.id * 10 + 1] })),
  );
  for (const kind of CHAIN)
    app.get(
      `/${kind}/:id`,
      marks,
      answer(({ params }) => ({ next: params.id * 3 + 1 })),
    );
  return { app, prefetch, counts, answers: { streamed: () => streamed.splice(0) } };
}
