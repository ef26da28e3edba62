// Packages that many engines never need. Each is loaded by the first call for it, and synchronously,
// so that createPrefetch() can use it.
import { createRequire } from 'node:module';
import type * as Jiti from 'jiti';
import type * as JSONPath from 'jsonpath-plus';
import type * as Yaml from 'yaml';

/** A bundler and the CommonJS build supply `require`. A bundler follows it only where the name is written out. */
function onUse<T>(name: string, required: () => T): () => T {
  let loaded: T | undefined;
  return () =>
    (loaded ??=
      typeof require === 'function' ? required() : (createRequire(import.meta.url)(name) as T));
}

/* eslint-disable @typescript-eslint/no-require-imports */
export const packages = {
  jiti: onUse('jiti', () => require('jiti') as typeof Jiti),
  jsonpath: onUse('jsonpath-plus', () => require('jsonpath-plus') as typeof JSONPath),
  yaml: onUse('yaml', () => require('yaml') as typeof Yaml),
};
