// What the decorators leave on a handler. They run before any engine exists, so hold only options.
// Nest itself loads reflect-metadata.
import type { ExecutionContext } from '@nestjs/common';
import type {} from 'reflect-metadata';

/** The order in which they take effect, however they are written. */
const KINDS = [
  'graphql',
  'readOnly',
  'noCache',
  'invalidates',
  'trigger',
  'target',
  'cache',
] as const;

export interface Declaration {
  kind: (typeof KINDS)[number];
  options?: unknown;
}

const KEY = 'forefetch:declarations';

export const isTarget = ({ kind }: Declaration): boolean => kind === 'target' || kind === 'cache';

const own = (holder: object) => (Reflect.getMetadata(KEY, holder) ?? []) as Declaration[];

/** A method's own target takes the place of its controller's. */
function combine(ofController: Declaration[], ofMethod: Declaration[]): Declaration[] {
  const hasTarget = ofMethod.some(isTarget);
  const added = ofController.filter(
    (one) => !ofMethod.includes(one) && !(hasTarget && isTarget(one)),
  );
  return [...added, ...ofMethod];
}

const rankOf = (one: Declaration) => KINDS.indexOf(isTarget(one) ? 'target' : one.kind);

export function declarationsOf(handler: object, controller?: object): Declaration[] {
  const all = controller ? combine(own(controller), own(handler)) : own(handler);
  return all.toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** What the engine does around one handler. */
export interface Plan {
  before: Declaration[];
  target: Declaration | undefined;
  /** The names that `@Header()` sets. */
  headers: string[];
}

const plans = new WeakMap<object, Map<object, Plan>>();

export function planOf(context: ExecutionContext): Plan {
  const [controller, handler] = [context.getClass(), context.getHandler()];
  let known = plans.get(controller);
  if (!known) plans.set(controller, (known = new Map<object, Plan>()));
  let plan = known.get(handler);
  if (plan) return plan;
  const all = declarationsOf(handler, controller);
  const headers = (Reflect.getMetadata('__headers__', handler) ?? []) as { name: string }[];
  plan = {
    before: all.filter((one) => !isTarget(one)),
    target: all.findLast(isTarget),
    headers: headers.map(({ name }) => name),
  };
  known.set(handler, plan);
  return plan;
}

export function declareOnMethod(handler: object, declaration: Declaration): void {
  Reflect.defineMetadata(KEY, [...own(handler), declaration], handler);
}

/** Nest copies a method's metadata to its route's handler, which is all that the router shows. */
export function declareOnController(
  controller: { prototype: object },
  declaration: Declaration,
): void {
  declareOnMethod(controller, declaration);
  for (const [name, { value }] of Object.entries(
    Object.getOwnPropertyDescriptors(controller.prototype),
  )) {
    if (name === 'constructor' || typeof value !== 'function') continue;
    Reflect.defineMetadata(KEY, combine([declaration], own(value as object)), value as object);
  }
}
