// Tracers replace each hook and handler with a wrapper that says nothing of what is inside. So the
// engine watches the replacing, and gives each wrapper the marks of the function whose place it took.
import type { FastifyInstance, RouteOptions } from 'fastify';
import type { Method } from '../../http/wrap.js';
import type { Mark } from '../../request/router.js';
import { hooksOf, REQUEST_HOOKS } from './internals.js';

/** Finds the engine's middleware that a hook or a handler is, or stands for. */
export type MarksOf = (hook: object) => Mark[];

const added = new WeakMap<object, Mark[]>();
const inRoute = new WeakMap<RouteOptions, Map<object, Mark[]>>();

export const ownMarks: MarksOf = (hook) =>
  added.get(hook) ?? [(hook as { forefetch?: Mark }).forefetch ?? []].flat();

export const marksIn =
  (options: RouteOptions): MarksOf =>
  (hook) =>
    inRoute.get(options)?.get(hook) ?? ownMarks(hook);

const listOf = (hooks: unknown) =>
  [hooks].flat().filter((hook): hook is Method => typeof hook === 'function');

/** As the first onRoute hook: follows what the later ones do. */
export function followRoute(options: RouteOptions): void {
  if (inRoute.has(options)) return;
  const wrappers = new Map<object, Mark[]>();
  inRoute.set(options, wrappers);
  const marksOf = marksIn(options);
  for (const name of [...REQUEST_HOOKS, 'handler'] as const) {
    let value: unknown = options[name];
    let known = listOf(value);
    // Also when it is read, because a list may be changed in place.
    const get = () => {
      const now = listOf(value);
      const fresh = now.filter((hook) => !known.includes(hook) && marksOf(hook).length === 0);
      const gone = known.filter((hook) => !now.includes(hook));
      for (const [at, hook] of gone.entries()) {
        const wrapper = fresh[at] ?? fresh.at(-1);
        if (wrapper) wrappers.set(wrapper, [...marksOf(wrapper), ...marksOf(hook)]);
      }
      known = now;
      return value;
    };
    const set = (given: unknown) => {
      Object.defineProperty(options, name, { enumerable: true });
      value = given;
      get();
    };
    const enumerable = name in options;
    Object.defineProperty(options, name, { get, set, enumerable, configurable: true });
  }
}

/** Stays outside every patch of `addHook`, whether that was made before or is made later. */
export function followAddHook(instance: FastifyInstance, addHook: Method): void {
  function followed(this: FastifyInstance, ...args: unknown[]) {
    const result = addHook.apply(this, args);
    const name = REQUEST_HOOKS.find((one) => one === args[0]);
    const marks = name ? listOf(args[1]).flatMap(ownMarks) : [];
    if (!name || marks.length === 0) return result;
    // Fastify adds the hook in the same queue, just before.
    void this.after(() => {
      const last = hooksOf(this)[name]?.at(-1);
      if (last) added.set(last, marks);
    });
    return result;
  }
  Object.defineProperty(instance, 'addHook', {
    configurable: true,
    enumerable: true,
    get: () => followed,
    set(this: FastifyInstance, patched: Method) {
      followAddHook(this, patched);
    },
  });
}
