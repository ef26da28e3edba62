import { samplePaths } from '../../http/route-pattern.js';
import { pathOf } from '../../http/url.js';
import { firing, type Rule, type Target, type TriggerSample } from '../../rules/index.js';
import type { Source } from './trace.js';

/** A target that a chain would reach. Its values come from a response that there is no sample of. */
export interface ChainLink {
  /** 1 for a target that the first prefetch starts. */
  level: number;
  rule: string;
  place: string;
  method: string | undefined;
  route: string | undefined;
  operation: string | undefined;
  early: boolean;
}

interface Parent {
  target: Target;
  /** None for a `url` that only a response can give. */
  url: string | undefined;
  follow: number;
}

/** Undefined for an operation that goes the way that the client's do. */
export const methodOf = ({ method, operation }: Target): string | undefined =>
  method ?? (operation ? undefined : 'GET');

function urlOf({ route, fields }: Target): string | undefined {
  if (route !== undefined) return samplePaths(route)[0];
  const literal = fields.find(({ into }) => into === 'url')?.literal;
  return typeof literal === 'string' ? literal : undefined;
}

/** The targets that a prefetch starts, if it succeeds. */
function startedBy({ target, url }: Parent, source: Source): [Rule, Target][] {
  if (url === undefined) return [];
  const [method, path] = [methodOf(target) ?? 'POST', pathOf(url)];
  const sample: TriggerSample = {
    method,
    url,
    route: source.routeOf?.(method, path),
    operation: target.operation && { method, url, type: 'query', name: target.operation.name },
    isRead: true,
    status: 200,
    headers: {},
    requestBody: undefined,
    responseHeader: () => undefined,
    body: { unavailable: 'no-body' },
  };
  const matched = source.rules.match(method, path).map(({ rule }) => rule);
  return (['early', 'late'] as const).flatMap((phase) =>
    firing(matched, sample, phase).flatMap((rule) =>
      rule.targets.filter((one) => one.phase === phase).map((one): [Rule, Target] => [rule, one]),
    ),
  );
}

/** Level by level, where `follow` leads from a target. `urls` are those that it is known to request. */
export function chainFrom(first: Target, urls: string[], source: Source): ChainLink[] {
  const links: ChainLink[] = [];
  const starts = urls.length > 0 ? urls : [urlOf(first)];
  let parents = starts.map((url): Parent => ({ target: first, url, follow: first.follow ?? 0 }));
  for (let level = 1; parents.length > 0; level++) {
    const reached = new Map<Target, Parent>();
    for (const parent of parents.filter(({ follow }) => follow > 0)) {
      for (const [rule, target] of startedBy(parent, source)) {
        const { place, route, operation, phase } = target;
        const known = reached.get(target);
        const follow = Math.min(parent.follow - 1, target.follow ?? Infinity);
        reached.set(target, {
          target,
          url: urlOf(target),
          follow: Math.max(follow, known?.follow ?? 0),
        });
        if (known) continue;
        const method = methodOf(target);
        links.push({
          level,
          rule: rule.id,
          place,
          method,
          route,
          operation: operation?.name,
          early: phase === 'early',
        });
      }
    }
    parents = [...reached.values()];
  }
  return links;
}
