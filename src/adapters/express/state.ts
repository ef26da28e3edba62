import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Request, Response } from 'express';
import { young } from '../../config/young.js';
import { beforeCall } from '../../http/interceptor.js';
import { patternFrom } from '../../http/route-pattern.js';
import type { RouterLayer } from '../../request/router.js';
import { RequestState, stateOf, type RouterTrace } from '../../request/state.js';
import { refuseEarlyAnswer } from '../early-answer.js';
import {
  describeRoute,
  idOf,
  idOfRoute,
  layersFor,
  routePattern,
  type Describe,
  type Layer,
  type Route,
} from './layers.js';

/**
 * A route such as `app.all('*', guard)` is middleware in all but name. A router's `all` names no
 * method, and an app's names every one, even TRACE.
 */
function passesAll({ path, stack }: Route, asked: string): boolean {
  const has = (name: string) => stack.some(({ method }) => method === name);
  return String(path).includes('*') || !has(asked.toLowerCase()) || has('trace');
}

/** How a check of the user turns a request away. */
const TURNED_AWAY = new Set([302, 303, 307, 401, 403]);

export class ExpressState extends RequestState {
  declare readonly req: Request;
  readonly res: Response;
  /** The layers that it has met since `attach()`. */
  readonly passed = young<Layer[]>();
  /** The `baseUrl` at those that are mounted on a path. */
  #bases: string[] | undefined;
  /** The parameters of the paths that it is mounted under. */
  #mountParams: object | undefined;
  #tracing = false;
  /** In a prefetch: decides whether the next layer may run. */
  admits: ((id: string, name: string) => boolean) | undefined;
  /** In a prefetch: a target was passed that covers whichever route follows. */
  behindMount = false;
  /** Of the app that it was last attached to. */
  describe: Describe | undefined;
  /** Tells the engine of a copy of Express that cannot be hooked. */
  refuse: ((fault: string) => void) | undefined;

  constructor(req: IncomingMessage, res: ServerResponse) {
    super(req, res, req as Request, res);
    this.res = res as Response;
  }

  /** Called before each layer. False if the layer must not run. */
  meet(layer: Layer): boolean {
    const { baseUrl } = this.req;
    const at = this.passed.push(layer) - 1;
    if (baseUrl) {
      (this.#bases ??= young<string[]>())[at] = baseUrl;
      if (!this.#route && Object.keys(this.req.params).length > 0)
        this.#mountParams = { ...this.#mountParams, ...this.req.params };
    }
    if (this.admits?.(idOf(layer, this.#patternOf(baseUrl)), layer.name) === false) return false;
    this.step();
    return true;
  }

  /** For a response that is being captured: notices if it is middleware that sends it. */
  watchForEarlyAnswer(): void {
    beforeCall(this.res, ['end'], () => {
      if (this.#answersEarly()) refuseEarlyAnswer(this);
    });
  }

  #answersEarly(): boolean {
    const route = this.#route;
    // Mounted middleware is often the handler, as `express.static` is.
    if (!route) return TURNED_AWAY.has(this.res.statusCode);
    const layers = layersFor(route, this.readMethod.toLowerCase()).filter(
      ({ handle }) => handle.length < 4,
    );
    const at = layers.indexOf(this.passed.at(-1) as Layer);
    return at >= 0 && at < layers.length - 2;
  }

  /** Express leaves `req.route` set after a route has passed the request on. */
  get #route(): Route | undefined {
    const route = this.req.route as Route | undefined;
    if (!Array.isArray(route?.stack)) return undefined;
    const last = this.passed.at(-1);
    if (!last || last.route === route || route.stack.includes(last)) return route;
    // The layers of another copy of Express go unseen.
    return this.passed.some((layer) => layer.route === route) ? undefined : route;
  }

  #patternOf(baseUrl: string): string {
    return baseUrl ? patternFrom(baseUrl, this.#mountParams ?? {}) : '';
  }

  get #base(): string {
    return this.#patternOf(this.req.baseUrl);
  }

  /** At `attach()`. What came before may differ between a client's request and a prefetch. */
  startTrace(): void {
    if (this.#tracing) return;
    this.#tracing = true;
    if (this.passed.length > 0) this.passed.length = 0;
    this.#bases = undefined;
  }

  get routeLayer(): RouterLayer | undefined {
    const route = this.#route;
    return route && describeRoute(route, this.readMethod.toLowerCase(), this.describe);
  }

  get route(): string | undefined {
    const route = this.#route;
    return route && routePattern(this.#base, route);
  }

  get trace(): RouterTrace {
    const route = this.#route;
    const steps = this.passed.map((layer, at) =>
      idOf(layer, this.#patternOf(this.#bases?.[at] ?? '')),
    );
    if (route) steps.push(`in ${idOfRoute(route)}`);
    // A route that passed this request on may well answer the next one.
    const isSure = this.passed.every(
      (layer) => !layer.route || layer.route === route || passesAll(layer.route, this.readMethod),
    );
    return { steps, pattern: isSure ? (this.route ?? `${this.#base}/*`) : undefined };
  }

  override get belowMount(): boolean {
    return this.req.path !== '/' && !this.req.route;
  }

  send(body: unknown): void {
    this.res.send(body);
  }

  override etagOf(body: Buffer): string | undefined {
    return (this.res.app.get('etag fn') as ((body: Buffer) => string) | undefined)?.(body);
  }

  override onWholeBody(listener: (body: string | Buffer) => void): void {
    beforeCall(this.res, ['send'], (body) => {
      if (typeof body === 'string' || Buffer.isBuffer(body)) listener(body);
    });
  }
}

export const expressState = (req: IncomingMessage, res: ServerResponse): ExpressState =>
  (stateOf(req) as ExpressState | undefined) ?? new ExpressState(req, res);

/** Of a GET that no client has sent, to try a patch with. */
export function probeState(url: string): ExpressState {
  const req = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url });
  return new ExpressState(req, new ServerResponse(req));
}
