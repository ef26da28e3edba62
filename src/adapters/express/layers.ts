// Reads Express's routing tables, 4 and 5, without running anything in them.
import type { Application } from 'express';
import { patternFrom } from '../../http/route-pattern.js';
import type { Mark, RouterLayer } from '../../request/router.js';

export type Handle = ((...args: unknown[]) => unknown) & { stack?: Layer[]; set?: unknown };

interface Match {
  path: string;
  params: Record<string, unknown>;
}

export interface Layer extends Partial<Match> {
  name: string;
  handle: Handle;
  method?: string;
  rawPath?: unknown;
  route?: Route;
  /** Runs the handler: the first is Express 5's name, the second Express 4's. */
  handleRequest?: unknown;
  handle_request?: unknown;
  /** Newer routers return the match; older ones leave it on the layer. */
  match(path: string): Match | boolean;
}

export interface Route {
  path: unknown;
  stack: Layer[];
}

/** Says what one function in the routing tables is. */
export type Describe = (handle: object) => Pick<RouterLayer, 'marks' | 'foreign'>;

export const describeOwn: Describe = (handle) => {
  const mark = (Reflect.get(handle, 'forefetch') ??
    Reflect.get(unwrapped(handle as Handle), 'forefetch')) as Mark | undefined;
  return { marks: mark ? [mark] : [], foreign: !mark };
};

/** What was given to Express, where instrumentation may have put a wrapper in its place. */
const handlers = new WeakMap<Layer, object>();

/** Call once the route with this handler has been added. */
export function noteHandler(app: Application, handler: object): void {
  const layer = stackOf(app).at(-1)?.route?.stack.at(-1);
  if (layer) handlers.set(layer, handler);
}

const BODY_PARSER = /^(json|text|raw|urlencoded)Parser$/;

/**
 * Express makes its router at first use, with the routing settings of that moment. So that the app
 * can still change them, this does not count as a use.
 */
export function routerOf(app: Application): Handle | undefined {
  const older = app as unknown as { _router?: Handle; lazyrouter?: () => void };
  // Express 4 throws when `router` is read.
  if (older.lazyrouter) return older._router;
  const router = app.router as unknown as Handle | undefined;
  const lazy = router?.stack?.length === 0 && Object.getOwnPropertyDescriptor(app, 'router');
  if (!lazy) return router;
  Object.defineProperty(app, 'router', {
    configurable: true,
    get() {
      Object.defineProperty(app, 'router', lazy);
      const caseSensitive = app.enabled('case sensitive routing');
      return Object.assign(app.router, { caseSensitive, strict: app.enabled('strict routing') });
    },
  });
  return router;
}

export const stackOf = (app: Application): Layer[] => routerOf(app)?.stack ?? [];

export function rootOf(app: Application): Application {
  const { parent } = app as { parent?: Application };
  return parent ? rootOf(parent) : app;
}

const mountedApps = new WeakMap<Layer, Application | undefined>();

/**
 * Express hides a mounted app in a closure. The first thing an app does to a request is to give it
 * its own prototype, so a stand-in request learns the app there, and leaves its router at once.
 */
function mountedApp(layer: Layer): Application | undefined {
  if (mountedApps.has(layer)) return mountedApps.get(layer);
  let found: Application | undefined;
  const req = {
    method: 'GET',
    url: '/',
    headers: {},
    query: {},
    app: { request: {}, response: {} },
  };
  const probe = new Proxy(req, {
    setPrototypeOf(_req, prototype: { app?: Application }) {
      if (found ?? !prototype.app) return true;
      found = prototype.app;
      // eslint-disable-next-line @typescript-eslint/only-throw-error -- Express's word for "leave"
      throw 'router';
    },
  });
  try {
    layer.handle(probe, { setHeader: () => undefined }, () => undefined);
  } catch {
    // That was the throw above.
  }
  mountedApps.set(layer, found);
  return found;
}

/** Instrumentation wraps handlers, and keeps the original under one of these names. */
function unwrapped(handle: Handle): Handle {
  const inner: unknown = Reflect.get(handle, '__original') ?? Reflect.get(handle, '__wrapped');
  return typeof inner === 'function' ? unwrapped(inner as Handle) : handle;
}

/** The router that a layer leads into, be it an app's. */
export function innerRouter(layer: Layer): Pick<Handle, 'stack'> | undefined {
  const handle = unwrapped(layer.handle);
  const isMounted = layer.name === 'mounted_app';
  if (!isMounted && !(handle.set && 'handle' in handle)) return handle.stack && handle;
  const app = isMounted ? mountedApp(layer) : (handle as unknown as Application);
  return (app && routerOf(app)) ?? { stack: [] };
}

function matchOf(layer: Layer, path: string): Match | undefined {
  try {
    const found = layer.match(path);
    if (typeof found === 'object') return found;
    return found ? { path: layer.path ?? '', params: layer.params ?? {} } : undefined;
  } catch {
    return undefined;
  }
}

/** Older routers forget a mount's pattern, so it is worked out from what the mount matched. */
function mountPattern(layer: Layer, { path, params }: Match): string {
  if (typeof layer.rawPath === 'string') return layer.rawPath.replace(/\/+$/, '');
  return patternFrom(path, params);
}

export function routePattern(base: string, route: Route): string {
  const own = String(route.path);
  return own === '/' && base ? base : base + own;
}

function describeAll(layers: Layer[], describe = describeOwn) {
  const each = layers.map((layer) => describe(handlers.get(layer) ?? layer.handle));
  return {
    marks: each.flatMap(({ marks }) => marks),
    foreign: each.some(({ foreign }) => foreign),
    parsesBody: layers.some(({ name }) => BODY_PARSER.test(name)),
  };
}

export const layersFor = (route: Route, method: string): Layer[] =>
  route.stack.filter((layer) => !layer.method || layer.method === method);

const described = new WeakMap<Route, Record<string, RouterLayer>>();

/** Without the paths that it is mounted under. `method` is in lower case. */
export function describeRoute(route: Route, method: string, describe?: Describe): RouterLayer {
  let known = described.get(route);
  if (!known) described.set(route, (known = {}));
  return (known[method] ??= {
    isRoute: true,
    pattern: routePattern('', route),
    ...describeAll(layersFor(route, method), describe),
  });
}

/** Names that are the same in every process of one app. */
export const idOfRoute = ({ path, stack }: Route): string =>
  `route ${String(path)} of ${stack.length}`;

/** `base` is the pattern of the path that the layer is mounted on. */
export const idOf = ({ route, name }: Layer, base: string): string =>
  route ? idOfRoute(route) : `${name} at ${base}`;

/** What a request would meet, in order, if nothing answered it. `method` is in lower case. */
export function* walk(
  stack: Layer[],
  method: string,
  path: string,
  describe?: Describe,
  base = '',
): Generator<RouterLayer> {
  for (const layer of stack) {
    const match = matchOf(layer, path);
    if (!match) continue;
    if (layer.route) {
      const layers = layersFor(layer.route, method);
      const pattern = routePattern(base, layer.route);
      if (layers.length > 0) yield { isRoute: true, pattern, ...describeAll(layers, describe) };
      continue;
    }
    const rest = path.slice(match.path.replace(/\/$/, '').length);
    if (rest !== '' && !rest.startsWith('/')) continue;
    const pattern = base + mountPattern(layer, match);
    const inner = innerRouter(layer)?.stack;
    if (inner) yield* walk(inner, method, rest || '/', describe, pattern);
    else {
      const exact = rest.length <= 1 && match.path.length > 1;
      yield { isRoute: false, pattern, exact, ...describeAll([layer], describe) };
    }
  }
}
