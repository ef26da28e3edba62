import type { RequestHandler } from 'express';
import type { Layer } from '../adapters/express/layers.js';
import type { Policy } from './policy.js';

export type Mark =
  { kind: 'target'; policy: Policy } | { kind: 'trigger' | 'noCache' | 'readOnly' };

/** Labels a handler as ours. The label is a plain property, which wrappers tend to copy. */
export const marked = (mark: Mark, handler: RequestHandler): RequestHandler =>
  Object.assign(handler, { forefetch: mark });

export function markOf({ handle }: Layer): Mark | undefined {
  const original: unknown = Reflect.get(handle, '__original');
  return (Reflect.get(handle, 'forefetch') ?? Reflect.get(Object(original), 'forefetch')) as
    Mark | undefined;
}

export const has = (layers: Layer[], kind: Mark['kind']): boolean =>
  layers.some((layer) => markOf(layer)?.kind === kind);
