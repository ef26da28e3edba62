import { didYouMean } from '../config/nearest.js';
import type { Rule } from '../rules/index.js';
import { stackOf } from '../adapters/express/layers.js';
import { has } from '../request/marks.js';
import { refusal, type Routes } from '../adapters/express/router.js';

export interface Problem {
  place: string;
  rule: string;
  message: string;
}

/** Paths that fit a pattern. There are several because Express 4 lets a parameter be picky. */
export const samplePaths = (pattern: string): string[] =>
  ['1', '00000000-0000-4000-8000-000000000000', 'sample'].map((value) =>
    pattern.replace(/[{}]/g, '').replace(/[:*](\w+|"[^"]*")/g, value),
  );

function nearestRoute(routes: Routes, pattern: string): string {
  const known = (routes.app ? stackOf(routes.app) : []).map(({ route }) => route?.path);
  const paths = known.filter((path) => typeof path === 'string');
  const close = paths.filter((path) => Math.abs(path.length - pattern.length) <= 3);
  return close.includes(pattern) ? '' : didYouMean(pattern, close);
}

function triggerFault(routes: Routes, { method, route }: Rule): string | undefined {
  const stops = samplePaths(route).flatMap((path) => [...routes.stops(method, path)]);
  if (!stops.some(({ isRoute }) => isRoute)) {
    return `the trigger ${method} ${route} is not a route of the app.${nearestRoute(routes, route)}`;
  }
  if (stops.some(({ layers }) => has(layers, 'trigger'))) return undefined;
  return `the trigger ${method} ${route} lacks its middleware. Add prefetch.trigger() to that route.`;
}

function targetFault(routes: Routes, route: string): string | undefined {
  const places = samplePaths(route).map((path) => routes.locate(path));
  if (places.some((place) => refusal(place) === undefined)) return undefined;
  const place = places.find((found) => found.route !== undefined);
  if (!place) {
    return `the target GET ${route} is not a route of the app.${nearestRoute(routes, route)}`;
  }
  const cure = place.policy ? '' : ' Add prefetch.target() to it, after auth.';
  return `the target GET ${route} cannot be prefetched: ${refusal(place)}.${cure}`;
}

/** The rules that cannot work with this app. No handler runs. */
export function checkRules(routes: Routes, rules: readonly Rule[]): Problem[] {
  return rules.flatMap((rule) =>
    [
      { place: rule.place, message: triggerFault(routes, rule) },
      ...rule.targets.map(({ place, route }) => ({
        place,
        message: route === undefined ? undefined : targetFault(routes, route),
      })),
    ].flatMap(({ place, message }) => (message ? { place, rule: rule.id, message } : [])),
  );
}
