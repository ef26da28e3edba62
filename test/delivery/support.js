import { once } from 'node:events';
import { request } from 'node:http';
import { createInterface } from 'node:readline';
import { createGunzip } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import { HOST } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';

/** Sends an order as `createClient()` would. `events` fills as they come, and `ended` gives all. */
export async function order({ port }, headers, { urls = [], ...deliver } = {}) {
  const all = { host: HOST, 'content-type': 'application/json', ...headers };
  const outgoing = request({
    host: '127.0.0.1',
    port,
    method: 'POST',
    path: '/hints',
    headers: all,
  });
  onTestFinished(() => outgoing.destroy());
  outgoing.end(JSON.stringify({ urls, deliver }));
  const [response] = await once(outgoing, 'response');
  const events = [];
  const isZipped = response.headers['content-encoding'] === 'gzip';
  const lines = createInterface({ input: isZipped ? response.pipe(createGunzip()) : response });
  lines.on('line', (line) => line.startsWith('data: ') && events.push(JSON.parse(line.slice(6))));
  const ended = new Promise((resolve) => lines.on('error', resolve).on('close', resolve));
  return {
    status: response.statusCode,
    events,
    ended: ended.then(() => events),
    has: (event) => expect.poll(() => events).toContainEqual(expect.objectContaining(event)),
    leave: () => outgoing.destroy(),
  };
}

export const parcelsIn = (events) => events.filter(({ status }) => status !== undefined);

/** The responses of a whole stream. */
export const delivered = async (...args) => parcelsIn(await (await order(...args)).ended);

export const after = (url, method = 'GET') => ({ after: [{ method, url, ago: 0 }] });

const step = (route, next) => ({
  name: route,
  trigger: { route },
  targets: [{ route: next, follow: 3 }],
});

export const CHAIN = { rules: [step('/a', '/b'), step('/b', '/c'), step('/c', '/d')] };

/**
 * `/a` to `/d` are targets that answer with their path and user. `runs` lists their runs, and one
 * waits at the gate that `holds` has for its path. `top` stands before all routes, and `more` adds some.
 */
export async function startDelivering(setup, { top = [], signal, more, ...options } = {}) {
  const [runs, holds] = [[], new Map()];
  const site = await startSite(setup, options, (app, prefetch) => {
    app.use(...top, bearer, prefetch.trigger());
    app.post('/hints', prefetch.signal({ deliver: true, ...signal }));
    for (const path of ['/a', '/b', '/c', '/d']) {
      app.get(path, prefetch.target(), async (req, res) => {
        runs.push(path);
        await holds.get(path)?.pass();
        res.set('X-Own', 'yes').json({ path, user: req.user?.id });
      });
    }
    more?.(app, prefetch, runs);
  });
  return { ...site, runs, holds };
}
