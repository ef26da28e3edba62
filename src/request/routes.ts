import { LRUCache } from 'lru-cache';
import type { Policy } from './policy.js';
import { hasMark, isExempt, type Router, type RouterLayer } from './router.js';
import type { RequestState } from './state.js';

/** What a read of one path leads to. */
export interface RouteMatch {
  method: string;
  /** The pattern of the route that answers, or else of the mount. */
  route: string | undefined;
  /** Of the last `target()` or `cache()` on the way: the one nearest to the handler. */
  policy: Policy | undefined;
  exempt: boolean;
  /** It is exempt because its target, being before `graphql()`, cannot tell a query from a mutation. */
  unclassified?: boolean;
  triggers: boolean;
  /** `readOnly()` or `graphql()` comes before the target. */
  declaredRead: boolean;
  /** Something other than the target that could answer first. */
  rival: string | undefined;
}

/** A path without a target is soon looked at again: its route may yet be added. */
const NO_TARGET_MS = 1000;

const endsInParameter = (pattern: string) => /\/:[^/]+\/?$/.test(pattern);

function matchAlong(method: string, layers: Iterable<RouterLayer>): RouteMatch {
  const match: RouteMatch = {
    method,
    declaredRead: false,
    route: undefined,
    policy: undefined,
    exempt: false,
    triggers: false,
    rival: undefined,
  };
  let exactMount: string | undefined;
  let declaredRead = false;
  for (const layer of layers) {
    const { isRoute, pattern, marks, foreign, exact } = layer;
    for (const mark of marks) {
      declaredRead ||= mark.kind === 'readOnly' || mark.kind === 'graphql';
      match.unclassified ||= mark.kind === 'graphql' && match.policy !== undefined;
      if (mark.kind !== 'target') continue;
      match.unclassified = false;
      match.declaredRead = declaredRead;
      match.policy = mark.policy;
      match.route = isRoute ? pattern : `${pattern}/*`;
    }
    match.exempt ||= isExempt(layer);
    match.triggers ||= hasMark(layer, 'trigger');
    if (foreign && isRoute) {
      match.route = pattern;
      // `app.use('/items/export', handler)` is a handler in all but name beside `/items/:id`.
      if (exactMount && endsInParameter(pattern)) match.rival = exactMount;
      break;
    }
    if (foreign && exact && !match.policy && !endsInParameter(pattern)) exactMount = pattern;
  }
  match.exempt ||= match.unclassified === true;
  return match;
}

/** Answers questions about the attached app's routes, from its routing tables. */
export class Routes {
  router: Router | undefined;
  readonly #byPath = new LRUCache<string, RouteMatch & { until?: number }>({
    maxSize: 2 ** 20,
    sizeCalculation: (_match, path) => 200 + path.length,
  });
  readonly #byLayer = new WeakMap<RouterLayer, RouteMatch>();

  layers(method: string, path: string): Iterable<RouterLayer> {
    return this.router?.layers(method, path) ?? [];
  }

  /** The pattern of the first route that a request would meet. */
  firstRoute(method: string, path: string): string | undefined {
    for (const { isRoute, foreign, pattern } of this.layers(method, path)) {
      if (isRoute && foreign) return pattern;
    }
    return undefined;
  }

  match(method: string, path: string): RouteMatch {
    const known = this.#byPath.get(method + path);
    if (known && (known.until === undefined || performance.now() < known.until)) return known;
    const match: RouteMatch & { until?: number } = matchAlong(method, this.layers(method, path));
    if (!match.policy) match.until = performance.now() + NO_TARGET_MS;
    this.#byPath.set(method + path, match);
    return match;
  }

  /** As `match`, but never from what was seen before the target's route was added. */
  matchNow(method: string, path: string): RouteMatch {
    if (!this.#byPath.peek(method + path)?.policy) this.#byPath.delete(method + path);
    return this.match(method, path);
  }

  /** Of a request that has reached the target with this policy. */
  matchOf(state: RequestState, policy: Policy): RouteMatch {
    const { routeLayer, route } = state;
    const own = routeLayer && this.#ofLayer(state.readMethod, routeLayer);
    if (own?.policy === policy && own.route === route) return own;
    const found = this.matchNow(state.readMethod, state.path);
    if (found.policy === policy) return found;
    // The tables end early at a route that only passes requests on, and cannot follow a rewrite.
    if (own?.policy === policy) return { ...own, route };
    if (found.policy && !own) return found;
    // What hides this target may hide a trigger too.
    const exempt = found.exempt || own?.exempt === true;
    return { ...found, policy: own?.policy, exempt, route: route ?? found.route, triggers: true };
  }

  #ofLayer(method: string, layer: RouterLayer): RouteMatch {
    let match = this.#byLayer.get(layer);
    if (!match) this.#byLayer.set(layer, (match = matchAlong(method, [layer])));
    return match;
  }
}

/** Why the tables let no prefetch go there, if that is so. */
export function refusal({
  method,
  route,
  policy,
  exempt,
  unclassified,
  rival,
  declaredRead,
}: RouteMatch): string | undefined {
  if (route === undefined) return `no ${method} route matches`;
  if (unclassified) return `${route} has its target before graphql(), not after it`;
  if (exempt) return `${route} has noCache()`;
  if (!policy) return `the first route that matches, ${route}, lacks target() or cache()`;
  if (method === 'POST' && !declaredRead)
    return `POST ${route} lacks readOnly() or graphql() before its target`;
  return rival && `the middleware on ${rival} may answer in place of ${route}`;
}
