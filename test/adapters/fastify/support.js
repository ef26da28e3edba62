import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { expect } from 'vitest';
import { rule, startSite } from '../../support/site.js';

export const ok = async () => ({});

/** Makes `Authorization: Bearer ann` the user ann, and refuses everyone else. */
export async function auth(request, reply) {
  const id = request.headers.authorization?.replace('Bearer ', '');
  if (!id) return reply.code(401).send();
  request.user = { id };
}

/**
 * A Fastify app whose `/a` prefetches `/b`, with its own query. `before(app)` runs before the
 * plugin is registered, and `build(app, prefetch)` after. `server` has Fastify's options.
 */
export async function startFastify(setup, build, { before, server, ...options } = {}) {
  async function start(_, given) {
    const app = Fastify({ forceCloseConnections: true, ...server });
    await before?.(app);
    await app.register(forefetch, given);
    await build(app, app.prefetch);
    app.get('/a', { preHandler: app.prefetch.trigger() }, ok);
    await app.listen({ port: 0, host: '127.0.0.1' });
    return { app, server: app.server, prefetch: app.prefetch, stop: () => app.close() };
  }
  const rules = rule('/a', { route: '/b', keepQuery: true });
  const site = await startSite({ ...setup, start }, { rules, ...options });
  /** Prefetches `/b`, and gives the hit. */
  async function hit(headers, query = '') {
    await site.trigger(`/a${query}`, headers);
    const response = await site.get(`/b${query}`, headers);
    expect(response.outcome, query).toBe('hit');
    return response;
  }
  return { ...site, hit };
}
