import { UseInterceptors } from '@nestjs/common';
import type * as policy from '../../request/policy.js';
import {
  declareOnController,
  declareOnMethod,
  isTarget,
  type Declaration,
} from './declarations.js';
import { ModuleCheck } from './interceptors.js';
import type { GraphQLOptions } from '../../serve/graphql.js';
import type { TagSource } from '../../serve/invalidates.js';

/** Nest hands on its platform's request and response, and does not say which that is. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Nest's own `getRequest()`
export type PlatformObject = any;

export type TargetOptions<Req = PlatformObject, Res = PlatformObject> = policy.TargetOptions<
  Req,
  Res
>;
export type CacheOptions<Req = PlatformObject, Res = PlatformObject> = policy.CacheOptions<
  Req,
  Res
>;

type Decorator = ClassDecorator & MethodDecorator;

function declare(declaration: Declaration): Decorator {
  return (holder: object, key?: string | symbol, descriptor?: PropertyDescriptor) => {
    if (descriptor) declareOnMethod(descriptor.value as object, declaration);
    else declareOnController(holder as { prototype: object }, declaration);
    if (!isTarget(declaration)) return;
    UseInterceptors(new ModuleCheck())(holder, key as string, descriptor as PropertyDescriptor);
  };
}

/** Queues one job after the response has finished, if a rule matches. */
export const Trigger = (): Decorator => declare({ kind: 'trigger' });

/** Serves a prefetched response, once. It always runs after guards. */
export const Target = <Req = PlatformObject>(options?: TargetOptions<Req>): Decorator =>
  declare({ kind: 'target', options });

/** A target that also stores live responses, and reuses them. On a method or a controller. */
export const Cache = <Req = PlatformObject>(options?: CacheOptions<Req>): Decorator =>
  declare({ kind: 'cache', options });

/** Exempts a method from its controller's `@Cache()`, and from prefetching. */
export const NoCache = (): Decorator => declare({ kind: 'noCache' });

/** Marks a POST that changes nothing, so that it invalidates nothing and can be a target. */
export const ReadOnly = (): Decorator => declare({ kind: 'readOnly' });

/** Marks a method that serves GraphQL: a query is a read, and all else is a write. */
export const GraphQL = (options?: GraphQLOptions): Decorator =>
  declare({ kind: 'graphql', options });

/** On a write: drops these tags before the client has the response. */
export const Invalidates = <Req = PlatformObject>(tags: TagSource<Req>): Decorator =>
  declare({ kind: 'invalidates', options: tags });
