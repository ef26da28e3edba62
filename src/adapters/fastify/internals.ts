// Fastify runs hooks in the order they were added, and has no way to ask for the first place. The
// engine needs it: a session is loaded in an onRequest hook, and a body is changed in an onSend hook.
// So this file reaches Fastify's lists of hooks, by the descriptions of its symbols.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';

export type Hook = (request: FastifyRequest, reply: FastifyReply, ...rest: never[]) => unknown;

export const REQUEST_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const;

type HookName = (typeof REQUEST_HOOKS)[number] | 'onSend';

/** All that Fastify runs for one route. */
export type RouteContext = Record<HookName, Hook[] | null> & {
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

export function hooksOf(instance: FastifyInstance): Hooks {
  const hooks = hidden<Hooks>(instance, 'fastify.hooks');
  if (hooks) return hooks;
  throw new Error(`forefetch: Fastify ${instance.version} is not supported. Use Fastify 5.`);
}

/** The root instance, and every plugin's that exists so far. Later ones copy their parent's hooks. */
export function allInstances(instance: FastifyInstance): [FastifyInstance, ...FastifyInstance[]] {
  const parent = Object.getPrototypeOf(instance) as FastifyInstance | null;
  if (parent && hidden(parent, 'fastify.hooks')) return allInstances(parent);
  const below = (one: FastifyInstance): FastifyInstance[] =>
    (hidden<FastifyInstance[]>(one, 'fastify.children') ?? []).flatMap((child) => [
      child,
      ...below(child),
    ]);
  return [instance, ...below(instance)];
}

export const contextOf = (request: FastifyRequest): RouteContext =>
  hidden<RouteContext>(request, 'fastify.context') as RouteContext;
