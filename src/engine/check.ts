import { didYouMean } from '../config/nearest.js';
import { samplePaths } from '../http/route-pattern.js';
import { HIDDEN_TARGET } from '../monitor/advice.js';
import { hasMark, type Mark } from '../request/router.js';
import { refusal, type Routes } from '../request/routes.js';
import type { SeenTargets } from '../request/seen-targets.js';
import type { Rule, Target } from '../rules/index.js';

export interface RuleFault {
  place: string;
  rule: string;
  message: string;
}

function nearestRoute(routes: Routes, pattern: string): string {
  const known = routes.router?.patterns() ?? [];
  const close = known.filter((path) => Math.abs(path.length - pattern.length) <= 3);
  return close.includes(pattern) ? '' : didYouMean(pattern, close);
}

function triggerFault(routes: Routes, method: string, route: string): string | undefined {
  const layers = samplePaths(route).flatMap((path) => [...routes.layers(method, path)]);
  const at = layers.findIndex((layer) => hasMark(layer, 'trigger'));
  const isRoute = layers.some((layer) => layer.isRoute);
  // A handler may be mounted with `app.use`, on this path or above it.
  const isMounted = layers.slice(at).some(({ foreign, pattern }) => foreign && pattern !== '');
  if (at >= 0 && (isRoute || isMounted)) return undefined;
  if (!isRoute && !layers.some(({ exact }) => exact)) {
    return `the trigger ${method} ${route} is not a route of the app.${nearestRoute(routes, route)}`;
  }
  return `the trigger ${method} ${route} lacks its middleware. Add prefetch.trigger() to that route; inside a function of your own, it works but cannot be seen here.`;
}

/** The kinds of the engine's middleware that a request would meet, in order, up to its handler. */
function marksAlong(routes: Routes, method: string, route: string): Mark['kind'][] {
  return (
    samplePaths(route)
      .map((path) => {
        const layers = [...routes.layers(method, path)];
        const end = layers.findIndex(({ isRoute, foreign }) => isRoute && foreign);
        return layers
          .slice(0, end < 0 ? undefined : end + 1)
          .flatMap(({ marks }) => marks.map(({ kind }) => kind));
      })
      .find((kinds) => kinds.length > 0) ?? []
  );
}

/** Only `graphql()` tells which operation a request is, and only to what comes after it. */
function graphqlFault(kinds: Mark['kind'][], before: 'trigger' | 'target' | undefined) {
  const at = kinds.indexOf('graphql');
  if (at < 0) return `lacks graphql(). Add prefetch.graphql() before trigger() and target().`;
  if (before === undefined || kinds.includes(before, at)) return undefined;
  return `has ${before}() before graphql(). Put prefetch.graphql() first.`;
}

function targetFault(
  routes: Routes,
  method: string,
  route: string,
  seen?: SeenTargets,
): string | undefined {
  const paths = samplePaths(route);
  const matches = paths.map((path) => routes.matchNow(method, path));
  if (matches.some((match) => refusal(match) === undefined)) return undefined;
  if (seen && paths.some((path) => typeof seen.find(method, path) !== 'string')) return undefined;
  const match = matches.find((found) => found.route !== undefined);
  if (!match) {
    return `the target ${method} ${route} is not a route of the app.${nearestRoute(routes, route) || ` ${HIDDEN_TARGET}`}`;
  }
  const cure =
    match.policy || match.exempt
      ? ''
      : ` If its handler only reads, add prefetch.target() to it, after auth. ${HIDDEN_TARGET}`;
  return `the target ${method} ${route} cannot be prefetched: ${refusal(match)}.${cure}`;
}

/** An operation may go by either method, so one that works is enough. */
function forEither(fault: (method: string) => string | undefined): string | undefined {
  return fault('GET') && fault('POST');
}

function faultOfTarget(routes: Routes, target: Target, seen?: SeenTargets): string | undefined {
  const { route, method, operation } = target;
  if (route === undefined) return undefined;
  const fault = (asked: string) => {
    const kinds = operation ? marksAlong(routes, asked, route) : [];
    const misplaced = kinds.includes('target') && graphqlFault(kinds, 'target');
    return misplaced
      ? `the target ${asked} ${route} ${misplaced}`
      : targetFault(routes, asked, route, seen);
  };
  return operation && !method ? forEither(fault) : fault(method ?? 'GET');
}

function faultOfTrigger(routes: Routes, rule: Rule): string | undefined {
  const { method, route, operation, firstPhase } = rule;
  if (operation === undefined) return triggerFault(routes, method, route);
  // A late target is planned after the response, when the operation is known in any case.
  const before = firstPhase === 'early' ? 'trigger' : undefined;
  return forEither((asked) => {
    const misplaced = graphqlFault(marksAlong(routes, asked, route), before);
    return (
      triggerFault(routes, asked, route) ??
      (misplaced && `the trigger ${asked} ${route} ${misplaced}`)
    );
  });
}

/** The rules that cannot work with this app. No handler runs. */
export function checkRules(
  routes: Routes,
  rules: readonly Rule[],
  seen?: SeenTargets,
): RuleFault[] {
  return rules.flatMap((rule) =>
    [
      { place: rule.place, message: faultOfTrigger(routes, rule) },
      ...rule.targets.map((target) => ({
        place: target.place,
        message: faultOfTarget(routes, target, seen),
      })),
    ].flatMap(({ place, message }) => (message ? { place, rule: rule.id, message } : [])),
  );
}
