// A site for the tests of guarantee 9, which are mostly about how a write is answered.
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { as, HOST } from './http.js';
import { rule, startSite } from './site.js';

export const ok = (req, res) => res.json({});
export const ann = as('ann');
const BIG = 'x'.repeat(200_000);

/** `Bearer ann.phone` is ann, on her phone. */
export function auth(req, res, next) {
  const id = req.headers.authorization?.match(/ (\w+)/)[1];
  if (id) req.user = { id };
  next();
}

/** `/a` prefetches `/b`. `routes` adds what a test is about. */
export async function start(setup, routes, options) {
  const site = await startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, prefetch) => {
    app.get('/a', auth, prefetch.trigger(), ok);
    app.get('/b', auth, prefetch.target(), (req, res) => res.send('b'));
    routes(app, prefetch);
  });
  /** What becomes of ann's prefetched entry when `act` has been answered. */
  const outcomeAfter = async (act) => {
    const stored = site.seen('stored').length;
    await site.trigger('/a', ann);
    expect(site.seen('stored')).toHaveLength(stored + 1);
    await act();
    return (await site.get('/b', ann)).outcome;
  };
  return { ...site, outcomeAfter };
}

/** All that the server sends in answer to one POST, until it closes the connection. */
export async function rawPost({ port }, path) {
  const socket = connect(port, '127.0.0.1');
  socket.write(`POST ${path} HTTP/1.1\r\nHost: ${HOST}\r\nContent-Length: 0\r\n\r\n`);
  return (await text(socket)).replace(/^Date: .*\r\n/m, '');
}

/** Ways to answer a write, with the body that each gives. */
export const ANSWERS = {
  sent: [(res) => res.send('done'), 'done'],
  large: [(res) => res.send(BIG), BIG],
  empty: [(res) => res.status(204).end(), ''],
  written: [(res) => (res.write('do'), res.end('ne')), 'done'],
  headed: [(res) => res.writeHead(201).end('done'), 'done'],
  flushed: [(res) => (res.flushHeaders(), setImmediate(() => res.end('done'))), 'done'],
  piped: [(res) => Readable.from([BIG, BIG]).pipe(res), BIG + BIG],
  late: [(res) => setImmediate(() => res.send('done')), 'done'],
  twice: [(res) => res.end('done').end(), 'done'],
};
export const answers = (app) =>
  app.post('/write/:how', (req, res) => void ANSWERS[req.params.how][0](res));
