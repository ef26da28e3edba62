import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { hookOf, prepare, serverOptions } from './fastify-platform.js';
import { outlineOf } from './outline.js';

/** A route's last step is its handler, and the others are preHandlers. */
export async function start(setup, options, build) {
  const outline = outlineOf(build, () => app.prefetch);
  const app = Fastify(serverOptions(outline));
  await app.register(forefetch, options);
  await prepare(app, outline);

  const native = (step) => (step.kind ? app.prefetch[step.kind](step.options) : hookOf(step));
  for (const step of outline.used) if (step.kind) app.addHook('preHandler', native(step));
  for (const { method, path, steps } of outline.routes) {
    const preHandler = steps.filter((step) => !step.plugin).map(native);
    const last = preHandler.pop();
    const handler = (request, reply) => last(request, reply, (error) => reply.send(error));
    app[method](path, { preHandler }, last.forefetch ? last : handler);
  }
  await app.listen({ port: 0, host: '127.0.0.1' });
  return { app, server: app.server, prefetch: app.prefetch, stop: () => app.close() };
}
