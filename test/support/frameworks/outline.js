// A test that runs on every framework declares its app in a small part of Express's words:
//
//   app.set('trust proxy', …)
//   app.use(…steps)                   for every route, wherever the call stands
//   app.get | post | delete | all(path, …steps)
//
// A step is the engine's middleware, one from `../middleware.js`, or `(req, res, next)` with the
// `res` of `reply.js`. Express runs that as it is. The other frameworks are built from an outline.

const KINDS = ['trigger', 'target', 'cache', 'noCache', 'readOnly', 'graphql', 'invalidates'];
const PAGES = ['signal', 'dashboard', 'metrics'];

/** The engine's middleware are noted as `{ kind, options }`. `engine()` gives the rest, once it exists. */
export function outlineOf(build, engine) {
  const outline = { settings: {}, used: [], routes: [] };
  const app = {
    set: (name, value) => ((outline.settings[name] = value), app),
    disable: (name) => app.set(name, false),
    use: (...steps) => (outline.used.push(...steps.flat(Infinity)), app),
  };
  for (const method of ['get', 'post', 'delete', 'all']) {
    app[method] = (paths, ...steps) => {
      for (const path of [paths].flat())
        outline.routes.push({ method, path, steps: steps.flat(Infinity) });
      return app;
    };
  }
  const prefetch = {};
  for (const kind of [...KINDS, ...PAGES]) prefetch[kind] = (options) => ({ kind, options });
  for (const name of ['isPrefetch', 'invalidate', 'clear', 'tag'])
    prefetch[name] = (...args) => engine()[name](...args);
  Object.defineProperty(prefetch, 'values', { get: () => engine().values });
  build(app, prefetch);
  return outline;
}

export const isPage = (step) => PAGES.includes(step.kind);

/** Runs steps in turn, then `done`. A step that answers ends the run. */
export function runSteps([step, ...rest], req, res, done) {
  if (!step) return done();
  const next = (error) => (error ? done(error) : runSteps(rest, req, res, done));
  try {
    Promise.resolve(step(req, res, next)).catch(done);
  } catch (error) {
    done(error);
  }
}
