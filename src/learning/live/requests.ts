import { pathOf } from '../../http/url.js';
import type { Host, Wanted } from '../../jobs/run.js';
import type { Prediction } from '../index.js';
import { fromVirtual, splitVirtual } from '../model/virtual-url.js';
import { isLearnable, LEARNED } from '../watched.js';

const MAX_LABELS = 200;
/** How many levels of a page are followed. */
const FOLLOW = 4;

/** Between the model's URLs and the app's requests. */
export class Requests {
  readonly #labels = new Set<string>();

  constructor(
    private readonly host: Host,
    private readonly maxTargets: number,
  ) {}

  /** The pattern of the route that answers, in the model's spelling. */
  routeOf(method: string, url: string): string | undefined {
    const virtual = splitVirtual(pathOf(url));
    if (!virtual) return this.host.routeOf(method, pathOf(url));
    // A GraphQL server is often mounted with `use`, and then has no route.
    const route = virtual.type
      ? virtual.path
      : this.host.routeOf(virtual.method ?? method, virtual.path);
    return route && route + virtual.suffix;
  }

  /** True if a prefetch may go there. */
  allows(url: string): boolean {
    const { path = pathOf(url), type, method = 'GET' } = splitVirtual(pathOf(url)) ?? {};
    const methods = type === 'query' ? ['POST', 'GET'] : type ? [] : [method];
    return methods.some((one) => typeof this.host.destinationOf(one, path) !== 'string');
  }

  /** The prefetches for what is predicted after one request, each once. */
  after(
    method: string,
    from: string,
    predictions: readonly Prediction[],
    headers?: Record<string, string>,
  ): Wanted[] {
    if (predictions.length === 0) return [];
    const about = {
      rule: this.#labelOf(method, from),
      guess: true,
      learned: true,
      follow: FOLLOW,
      headers,
    };
    const wanted = new Map<string, Wanted>();
    for (const { url: virtual, chance } of predictions) {
      const real =
        !wanted.has(virtual) &&
        isLearnable(virtual) &&
        this.allows(virtual) &&
        fromVirtual(virtual);
      if (!real) continue;
      const { url, method, operation: name, json } = real;
      const one: Wanted = { ...about, url, method, chance, triggeredAt: undefined };
      if (json !== undefined && name !== undefined)
        one.operation = { name, document: undefined, variables: json };
      else if (json !== undefined) one.body = { type: 'application/json', text: json };
      wanted.set(virtual, one);
    }
    return [...wanted.values()].slice(0, this.maxTargets);
  }

  #labelOf(method: string, url: string): string {
    const route = this.routeOf(method, url);
    if (route === undefined) return LEARNED;
    const virtual = splitVirtual(route);
    const name = virtual?.type
      ? `${virtual.type} ${virtual.operation}`
      : (virtual?.method ?? method);
    const label = `${LEARNED} ${name} ${virtual?.path ?? route}`;
    if (this.#labels.size < MAX_LABELS) this.#labels.add(label);
    return this.#labels.has(label) ? label : LEARNED;
  }
}
