import { z } from 'zod';
import type { Invalidation } from '../backends/store.js';
import type { Purge } from '../cdn/keys.js';
import { invalidationOf, routeToken, tagToken, urlPatterns } from '../entries/invalidation.js';
import { userToken } from '../entries/owner.js';
import { didYouMean, isNearMiss } from '../config/nearest.js';
import * as is from '../config/parse.js';
import type { Rulebook } from '../rules/index.js';
import { routeShape } from '../http/url.js';
import type { RouteReading } from '../monitor/dashboard/clear.js';
import { fitOf, samplePaths } from '../http/route-pattern.js';
import type { Basics } from './basics.js';

type OneOrMore<T> = T | readonly T[];

/** An entry is dropped if any one of these names it. */
export interface Selection {
  tags?: OneOrMore<string>;
  /** Names from the rule files, or patterns such as `/api/products/:id`. */
  routes?: OneOrMore<string>;
  /** For all users and hosts. `*` at the end stands for any rest: `/api/products/*`. */
  urls?: OneOrMore<string>;
  /** As `identify` names them. */
  user?: OneOrMore<string | number>;
}

const READS = ['GET', 'POST', 'QUERY'];
const MAX_NAMES = 10_000;
const name = z
  .union([z.string().min(1), z.number(), z.bigint()], 'expected a string or a number')
  .transform(String);
const url = z
  .string('expected a URL')
  .refine(
    (text) =>
      /^[^*]*\*?$/.test(text) && (/^(\/|\*$)/.test(text) || /^https?:\/\/[^/*]/i.test(text)),
    'expected a path or an absolute URL, with * only at the end',
  );
const upToLimit = <T>(item: z.ZodType<T>) =>
  is
    .listOf(item)
    .refine((list) => list.length <= MAX_NAMES, `expected at most ${MAX_NAMES} in one call`)
    .optional();

const schema = z.strictObject({
  tags: upToLimit(name),
  routes: upToLimit(z.string('expected a route name or pattern')),
  urls: upToLimit(url),
  user: upToLimit(name),
});

function patternOf(route: string, rules: Rulebook): string {
  const pattern = route.startsWith('/') ? route : rules.routes.get(route);
  if (pattern !== undefined) return pattern;
  const advice = didYouMean(route, rules.routes.keys()) || ' A pattern starts with "/".';
  throw new Error(`forefetch: invalidate(): unknown route "${route}".${advice}`);
}

/** Entries carry the app's own pattern, which may be spelt differently, or be a catch-all. */
function servedBy(table: Basics['routes'], pattern: string): string | undefined {
  const matches = READS.flatMap((method) =>
    samplePaths(pattern).map((path) => table.matchNow(method, path)),
  );
  return matches.find(({ policy }) => policy)?.route;
}

/**
 * What a person means by a route that they typed. `counted` are the routes of the statistics, which
 * have the hidden targets too, and are all that a process without the app knows.
 */
export function readRoute(
  { rules, routes: table }: Pick<Basics, 'rules' | 'routes'>,
  given: string,
  counted: readonly string[],
): RouteReading {
  const targets = (table.router?.patterns() ?? []).filter((one) => servedBy(table, one) === one);
  const known = [...new Set([...targets, ...counted])];
  const unknown = (...names: string[]): RouteReading => ({
    kind: 'unknown',
    text: `unknown route "${given}".${didYouMean(given, [...names, ...known])}`,
  });
  const route = (name: string): RouteReading => ({
    kind: 'route',
    selection: { routes: [given] },
    text: `the route “${name}”`,
  });
  if (!given.startsWith('/'))
    return rules.routes.has(given) ? route(given) : unknown(...rules.routes.keys());
  if (known.some((one) => routeShape(one) === routeShape(given))) return route(given);

  const [, path = '', query] = /^(.*?)(\?.*=.*)?$/s.exec(given) ?? [];
  const cannotTell = !table.router && known.length === 0;
  if (/\/:|[*{(]/.test(path)) {
    // Without the app, a pattern that is like no other may just have had no requests.
    const mayBeNew = !table.router && !known.some((one) => isNearMiss(given, one));
    const served = servedBy(table, given) ?? (mayBeNew ? given : undefined);
    return served ? route(served) : unknown();
  }
  if (cannotTell && !query) return route(given);
  if (!cannotTell && !servedBy(table, path) && !known.some((one) => fitOf(one, path)))
    return unknown();
  return {
    kind: 'url',
    selection: { urls: query ? [given] : [path, `${path}?*`] },
    text: `the URL “${given}”${query ? '' : ', with any query'}`,
  };
}

export function selectionToInvalidation(
  { rules, routes: table, keyring }: Pick<Basics, 'rules' | 'routes' | 'keyring'>,
  selection: Selection,
): { invalidation: Invalidation; purge: Purge } {
  const { tags, routes, urls, user } = is.parseOptions('invalidate()', schema, selection);
  if (!(tags ?? routes ?? urls ?? user)) {
    throw new Error('forefetch: invalidate() needs tags, routes, urls or user; clear() drops all.');
  }
  const patterns = (routes ?? []).map((route) => patternOf(route, rules));
  const served = patterns.flatMap((pattern) => servedBy(table, pattern) ?? []);
  const tokens = [
    ...(tags ?? []).map(tagToken),
    ...[...patterns, ...served].map(routeToken),
    ...(user ?? []).map(userToken),
  ];
  const ignoredAt = (path: string) =>
    READS.flatMap((method) => table.matchNow(method, path).policy ?? []).map(
      ({ caching }) => caching?.ignoreQuery,
    );
  const marked = (urls ?? []).flatMap((url) => urlPatterns(url, ignoredAt));
  const purge = { tags: tags ?? [], routes: [...patterns, ...served], urls: marked };
  return { invalidation: invalidationOf(keyring, tokens, marked), purge };
}
