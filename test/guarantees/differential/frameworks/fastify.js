import otel from '@fastify/otel';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import qs from 'qs';
import { hookOf, prepare } from '../../../support/frameworks/fastify-platform.js';
import { responseOf } from '../../../support/frameworks/reply.js';
import { SECRET } from '../../../support/site.js';

const onNode = (app, step) =>
  app.addHook('onRequest', ({ raw }, reply, done) => step(raw, reply.raw, done));
const cookies = (app) =>
  app.hasDecorator('parseCookie') || app.register(import('@fastify/cookie'), { secret: SECRET });

/** Fastify's equals of the middleware that need more of Express than `reply.js` offers. */
const PLUGINS = {
  cors: (app) =>
    app.register(import('@fastify/cors'), { origin: ['https://a.test'], credentials: true }),
  compression: (app) => app.register(import('@fastify/compress')),
  cookies,
  async session(app, _, { sessions: store }) {
    await cookies(app);
    await app.register(import('@fastify/session'), {
      ...{ store, secret: SECRET, cookieName: 'connect.sid', cookie: { secure: false } },
      ...{ saveUninitialized: false, rolling: false },
    });
  },
  helmet: onNode,
  pino: onNode,
  morgan: onNode,
  methodOverride: () => undefined,
};

/** A plugin cannot stand in a route's own list. */
export const withoutPlugins = (steps) => steps.filter(({ planned }) => !PLUGINS[planned]);

export function serverOptions({ settings }) {
  const comma = settings.includes('commaQuery');
  const nested = comma || settings.includes('nestedQuery');
  return {
    forceCloseConnections: true,
    trustProxy: settings.includes('trustProxy') && 'loopback',
    routerOptions: {
      ignoreTrailingSlash: !settings.includes('strictRouting'),
      caseSensitive: settings.includes('caseSensitiveRouting'),
      ...(nested && { querystringParser: (text) => qs.parse(text, { comma }) }),
    },
  };
}

export function trace(app, { state }) {
  const requestHook = () => state.spans++;
  return app.register(new otel.FastifyOtelInstrumentation({ requestHook }).plugin());
}

export function use(app, outline) {
  app.decorateRequest('res');
  app.addHook('onRequest', (request, reply, done) => ((request.res = reply.raw), done()));
  const used = outline.used.map((step) => {
    const plugin = PLUGINS[step.planned];
    return plugin ? { plugin: () => plugin(app, step, outline) } : step;
  });
  return prepare(app, { used, routes: [] });
}

/** Runs a route's handler. A failure after the head has left cuts the response off, as on Express. */
export function handle({ name, handler }, request, reply, fail) {
  if (name === 'flushed') reply.hijack();
  const res = responseOf(reply);
  handler(request, res, (error) => (res.headersSent ? res.destroy() : fail(error)));
}

export async function serve(setup, outline, options) {
  const app = Fastify(serverOptions(outline));
  if (outline.tracer === 'first') await trace(app, outline);
  if (options) await app.register(forefetch, options);
  if (outline.tracer === 'last') await trace(app, outline);
  await use(app, outline);

  const native = (step) => (step.kind ? app.prefetch[step.kind](step.options) : hookOf(step));
  function add(scope, route) {
    const preHandler = withoutPlugins([...route.before, ...route.engine, ...route.after]).map(
      native,
    );
    scope[route.method](route.path, { preHandler }, (request, reply) =>
      handle(route, request, reply, (error) => reply.send(error)),
    );
  }
  for (const route of outline.routes) add(app, route);
  await app.register(async (scope) => {
    for (const step of outline.site.engine) scope.addHook('preHandler', native(step));
    for (const route of outline.site.routes) add(scope, route);
  });

  await app.listen({ port: 0, host: '127.0.0.1' });
  return { app, server: app.server, prefetch: app.prefetch, stop: () => app.close() };
}
