// Fastify runs hooks in the order they were added, and has no way to ask for the first place. The
// engine needs it: a session is loaded in an onRequest hook, and a body is changed in an onSend hook.
// So this file reaches Fastify's lists of hooks, by the descriptions of its symbols.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';

export type Hook = (request: FastifyRequest, reply: FastifyReply, ...rest: never[]) => unknown;

export const REQUEST_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const;

type HookName = (typeof REQUEST_HOOKS)[number] | 'onSend';

/** All that Fastify runs for one route. */
export type RouteContext = Record<(typeof REQUEST_HOOKS)[number], Hook[] | null> & {
  handler: Hook;
  handlerTimeout?: number;
  config: { url?: string } & Record<symbol, unknown>;
};

const symbols = new Map<string, symbol>();

function hidden<T>(holder: object, description: string): T | undefined {
  let symbol = symbols.get(description);
  if (!symbol || !Object.hasOwn(holder, symbol)) {
    symbol = Object.getOwnPropertySymbols(holder).find((one) => one.description === description);
    if (!symbol) return undefined;
    symbols.set(description, symbol);
  }
  return Reflect.get(holder, symbol) as T;
}

type Hooks = Record<HookName, Hook[]> & { onRoute: unknown[] };

export const hooksOf = (instance: FastifyInstance): Partial<Hooks> =>
  hidden<Hooks>(instance, 'fastify.hooks') ?? {};

const childrenOf = (instance: FastifyInstance) =>
  hidden<FastifyInstance[]>(instance, 'fastify.children');

/** The root instance, and every plugin's that exists so far. Later ones copy their parent's hooks. */
export function allInstances(instance: FastifyInstance): [FastifyInstance, ...FastifyInstance[]] {
  const parent = Object.getPrototypeOf(instance) as Partial<FastifyInstance> | null;
  if (parent?.addHook) return allInstances(parent as FastifyInstance);
  const below = (one: FastifyInstance): FastifyInstance[] =>
    (childrenOf(one) ?? []).flatMap((child) => [child, ...below(child)]);
  return [instance, ...below(instance)];
}

/**
 * Adds a hook in Fastify's own way, and then moves it to the first place. If it does not turn up in
 * the lists, they are not the ones that Fastify uses. It then stays where it is, and `onFault` is called.
 */
export function addFirst(app: FastifyInstance, name: HookName, hook: Hook, onFault: () => void) {
  const lists = () => allInstances(app).map((one) => hooksOf(one)[name] ?? []);
  let before: number[];
  void app.after(() => void (before = lists().map(({ length }) => length)));
  app.addHook(name as 'onRequest', hook as () => void);
  void app.after(() => {
    const all = lists();
    if (!childrenOf(app) || all.some(({ length }, at) => length - 1 !== before[at]))
      return onFault();
    for (const list of all) {
      // The last may be a tracer's wrapper of it.
      list.pop();
      list.unshift(hook);
    }
  });
}

export const contextOf = (request: object): RouteContext | undefined =>
  hidden<RouteContext>(request, 'fastify.context');

/** True if a request of this app is known not to show its route's context. */
export function hidesContext(app: FastifyInstance): boolean {
  const Request = hidden<new (...parts: object[]) => object>(app, 'fastify.Request');
  const part = {};
  return Request !== undefined && contextOf(new Request(...Array<object>(8).fill(part))) !== part;
}
