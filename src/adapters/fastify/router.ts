import type { IncomingMessage, ServerResponse } from 'node:http';
import { inspect } from 'node:util';
import type { FastifyInstance, RouteOptions } from 'fastify';
import { fitOf } from '../../http/route-pattern.js';
import type { Framework, Run } from '../../jobs/run.js';
import { messageOf } from '../../events/log.js';
import type { Mark, Router, RouterLayer } from '../../request/router.js';
import { hooksOf, REQUEST_HOOKS } from './internals.js';
import { CONSTRAINTS, LAYER } from './state.js';
import { marksIn } from './wrappers.js';

/** A value may be a regular expression or a symbol. */
function constraintsOf({ constraints = {} }: RouteOptions): string | undefined {
  const named = Object.entries(constraints);
  return named.length > 0 ? inspect(named, { depth: null, breakLength: Infinity }) : undefined;
}

interface Known {
  methods: string[];
  url: string;
  layer: () => RouterLayer;
}

/** The app's routes, as its onRoute hook has shown them. */
export class FastifyRouter implements Router {
  readonly #routes: Known[] = [];
  #ready = false;

  constructor(
    private readonly app: FastifyInstance,
    private readonly declared: (() => Mark[]) | undefined,
  ) {}

  get framework(): Framework {
    return this.declared ? 'nest' : 'fastify';
  }

  /** `instance` is the plugin that adds the route. */
  add(instance: FastifyInstance, options: RouteOptions): void {
    const { url, handler } = options;
    const marksOf = marksIn(options);
    const ofHandler = [...marksOf(handler), ...(this.declared?.() ?? [])];
    let known: RouterLayer | undefined;
    // Not yet: hooks that are added to the plugin after the route apply to it too.
    const layer = () => {
      if (known) return known;
      const hooks = REQUEST_HOOKS.flatMap((name) =>
        [hooksOf(instance)[name] ?? [], options[name] ?? []].flat(),
      );
      const marks = [...hooks.flatMap(marksOf), ...ofHandler];
      return (known = { isRoute: true, pattern: url, marks, foreign: true });
    };
    options.config = { ...options.config, [LAYER]: layer, [CONSTRAINTS]: constraintsOf(options) };
    this.#routes.push({
      methods: [options.method].flat().map((name) => name.toUpperCase()),
      url,
      layer,
    });
  }

  /** The route that fits best. Several share a URL if constraints tell them apart. */
  layers(method: string, path: string): RouterLayer[] {
    const fitting = this.#routes.flatMap(({ methods, url, layer }) => {
      const fit = methods.includes(method) ? fitOf(url, path) : undefined;
      return fit === undefined ? [] : { fit, layer: layer() };
    });
    fitting.sort(
      (a, b) => b.fit.localeCompare(a.fit) || b.layer.marks.length - a.layer.marks.length,
    );
    return fitting.slice(0, 1).map(({ layer }) => layer);
  }

  patterns(): string[] {
    return this.#routes.map(({ url }) => url);
  }

  dispatch(req: IncomingMessage, res: ServerResponse, run: Run): void {
    if (this.#ready) return this.app.routing(req, res);
    Promise.resolve(this.app.ready())
      .then(() => {
        this.#ready = true;
        this.app.routing(req, res);
      })
      .catch((error: unknown) =>
        run.finish({ kind: 'failed', reason: 'error', detail: messageOf(error) }),
      );
  }
}
