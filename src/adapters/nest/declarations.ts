// What the decorators leave on a handler. They run before any engine exists, so hold only options.
// Nest itself loads reflect-metadata.
import type {} from 'reflect-metadata';

export interface Declaration {
  kind: 'trigger' | 'target' | 'cache' | 'noCache' | 'readOnly';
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

export const declarationsOf = (handler: object, controller?: object): Declaration[] =>
  controller ? combine(own(controller), own(handler)) : own(handler);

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
