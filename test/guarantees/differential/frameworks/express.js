import { AsyncLocalStorage } from 'node:async_hooks';
import { createPrefetch } from 'forefetch';
import { listen, shut } from '../../../support/http.js';
import { SETTINGS } from '../middleware.js';

const spans = new AsyncLocalStorage();

/** Wraps a middleware as tracers do, which hides what the function itself carries. */
export const tracerOf =
  ({ tracer, state }) =>
  (step) =>
    tracer ? (req, res, next) => spans.run(++state.spans, step, req, res, next) : step;

export async function serve({ express, create = createPrefetch }, outline, options) {
  const app = express();
  app.set('env', 'test');
  const prefetch = options && create(options);
  prefetch?.attach(app);
  for (const name of outline.settings) app.set(...SETTINGS[name]);

  const native = (step) => (step.kind ? prefetch[step.kind](step.options) : step);
  const all = (...steps) => steps.flat().map(native).map(tracerOf(outline));
  for (const step of all(outline.used, express.json())) app.use(step);
  if (outline.site.routes.length > 0)
    for (const step of all(outline.site.engine)) app.use('/site', step);
  for (const { method, path, before, engine, after, handler } of [
    ...outline.routes,
    ...outline.site.routes,
  ])
    app[method](path, all(before, engine, after, handler));

  const server = await listen(app);
  return { app, server, prefetch, stop: () => shut(server) };
}
