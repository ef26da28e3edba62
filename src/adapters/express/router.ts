import type { Application, Request } from 'express';
import { LRUCache } from 'lru-cache';
import { pathOf } from '../../http/url.js';
import { layersFor, rootOf, routePattern, stackOf, walk } from './layers.js';
import type { Layer, Route, Stop } from './layers.js';
import { markOf } from '../../request/marks.js';
import type { Policy } from '../../request/policy.js';

/** What a GET for one path leads to. */
export interface Place {
  /** The pattern of the route that answers, or else of the mount. */
  route: string | undefined;
  /** Of the last `target()` or `cache()` on the way: the one nearest to the handler. */
  policy: Policy | undefined;
  exempt: boolean;
  triggers: boolean;
  /** Something other than the target that could answer first. */
  rival: string | undefined;
}

const emptyPlace = (): Place => ({
  route: undefined,
  policy: undefined,
  exempt: false,
  triggers: false,
  rival: undefined,
});

/** Notes our middleware among `layers`, and tells if there is anything else. */
function note(place: Place, layers: Layer[]): boolean {
  let foreign = false;
  for (const mark of layers.map(markOf)) {
    if (mark?.kind === 'target') place.policy = mark.policy;
    place.exempt ||= mark?.kind === 'noCache';
    place.triggers ||= mark?.kind === 'trigger';
    foreign ||= !mark;
  }
  return foreign;
}

const endsInParameter = (pattern: string) => /\/:[^/]+\/?$/.test(pattern);

function placeAlong(stops: Iterable<Stop>): Place {
  const place = emptyPlace();
  let exactMount: string | undefined;
  for (const { isRoute, pattern, layers, exact } of stops) {
    const before = place.policy;
    const foreign = note(place, layers);
    if (place.policy !== before) place.route = isRoute ? pattern : `${pattern}/*`;
    if (foreign && isRoute) {
      place.route = pattern;
      // `app.use('/items/export', handler)` is a handler in all but name beside `/items/:id`.
      if (exactMount && endsInParameter(pattern)) place.rival = exactMount;
      break;
    }
    if (foreign && exact && !place.policy && !endsInParameter(pattern)) exactMount = pattern;
  }
  return place;
}

/** Answers questions about the attached app's routes. */
export class Routes {
  app: Application | undefined;
  readonly #byPath = new LRUCache<string, Place>({
    maxSize: 2 ** 20,
    sizeCalculation: (_place, path) => 200 + path.length,
  });
  readonly #byRoute = new WeakMap<Route, Place>();

  stops(method: string, path: string): Iterable<Stop> {
    return this.app ? walk(stackOf(rootOf(this.app)), method.toLowerCase(), path) : [];
  }

  locate(path: string): Place {
    let place = this.#byPath.get(path);
    if (place) return place;
    place = placeAlong(this.stops('get', path));
    // A path without a target is not remembered: its route may yet be added.
    if (place.policy) this.#byPath.set(path, place);
    return place;
  }

  /** The place of a request that has reached the target with this policy. */
  placeOf(req: Request, policy: Policy): Place {
    const route = req.route as Route | undefined;
    const own = route && this.#ofRoute(route);
    if (own?.policy === policy && req.baseUrl === '') return own;
    const place = this.locate(pathOf(req.originalUrl));
    if (own?.policy !== policy) return place;
    // The walk ends early at a route that only passes requests on, and cannot follow a rewrite.
    return place.policy === policy ? place : own;
  }

  #ofRoute(route: Route): Place {
    let place = this.#byRoute.get(route);
    if (!place) {
      place = { ...emptyPlace(), route: routePattern('', route) };
      note(place, layersFor(route, 'get'));
      this.#byRoute.set(route, place);
    }
    return place;
  }
}

/** Why no prefetch may go there, if that is so. */
export function refusal({ route, policy, exempt, rival }: Place): string | undefined {
  if (route === undefined) return 'no GET route matches';
  if (exempt) return `${route} has noCache()`;
  if (!policy) return `the first route that matches, ${route}, lacks target() or cache()`;
  return rival && `the middleware on ${rival} may answer in place of ${route}`;
}
