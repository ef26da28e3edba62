import { Agent } from 'node:http';
import { onTestFinished } from 'vitest';
import { as, send } from '../support/http.js';
import { bearer, rule, startSite } from '../support/site.js';

/** `/a` prefetches `/b`, whose handler is `handle`. */
export function start(setup, options, handle = (req, res) => res.send(req.user.id)) {
  return startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, p) => {
    app.use(bearer);
    app.get('/a', p.trigger(), (req, res) => res.end());
    app.get('/b', p.target({ tags: (req) => [`of ${req.user.id}`] }), handle);
  });
}

/** One trigger from each of `count` users, over a few connections. */
export async function flood(site, count, firstUser = 0) {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  let next = firstUser;
  const lane = async () => {
    while (next < firstUser + count)
      await send(site.port, 'GET', '/a', as(next++), undefined, agent);
  };
  await Promise.all(Array.from({ length: 16 }, lane));
  agent.destroy();
}
