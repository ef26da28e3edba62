// Nest runs a controller's interceptors before a method's, and a method's from the bottom up. A
// decorator cannot ask for the last place, so the target is added once all of them have been applied.
import { UseInterceptors } from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { declarationsOf, isTarget } from './declarations.js';
import { TargetInterceptor } from './interceptors.js';

/** Set on a method, which several controllers and several apps may share. */
const PLACED = 'forefetch:placed';

/** Call before Nest adds its routes. */
export function placeTargets(modules: ModulesContainer): void {
  const scanner = new MetadataScanner();
  const controllers = [...modules.values()].flatMap((module) => [...module.controllers.values()]);
  for (const { metatype } of controllers) {
    if (!metatype) continue;
    const prototype = metatype.prototype as Record<string, object>;
    for (const name of scanner.getAllMethodNames(prototype)) {
      const value = prototype[name] as object;
      if (Reflect.hasOwnMetadata(PLACED, value)) continue;
      if (!declarationsOf(value, metatype).some(isTarget)) continue;
      Reflect.defineMetadata(PLACED, true, value);
      UseInterceptors(new TargetInterceptor())(prototype, name, { value });
    }
  }
}
