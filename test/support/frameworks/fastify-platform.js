// What an outline needs of Fastify, with or without Nest on top.
import { runSteps } from './outline.js';
import { responseOf } from './reply.js';

export function serverOptions({ settings }) {
  const trust = settings['trust proxy'];
  const trustProxy = typeof trust === 'number' ? (_, hop) => hop < trust : trust;
  return { trustProxy, forceCloseConnections: true };
}

export const hookOf = (step) => (request, reply, done) =>
  runSteps([step], request, responseOf(reply), done);

/** The steps that are neither the engine's nor a plugin. */
export const isPlain = (step) => !step.kind && !step.plugin;

/** Adds what applies to every route. A plugin does, even if only one route names it. */
export async function prepare(app, { used, routes }) {
  app.decorateRequest('get', function (name) {
    return this.headers[name.toLowerCase()];
  });
  app.decorateRequest('path', {
    getter() {
      return this.url.split('?')[0];
    },
  });
  const plugins = routes.flatMap(({ steps }) => steps.filter((step) => step.plugin));
  for (const step of new Set([...used, ...plugins])) {
    if (step.plugin) await step.plugin(app);
    else if (isPlain(step)) app.addHook('onRequest', hookOf(step));
  }
}
