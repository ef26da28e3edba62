// Packages that many engines never need, each loaded by the first call for it. This file is CommonJS
// because createPrefetch() cannot wait for import(), and bundlers do not follow createRequire().
/* eslint-disable @typescript-eslint/no-require-imports */
import type * as Jiti from 'jiti';
import type * as JSONPath from 'jsonpath-plus';
import type * as Yaml from 'yaml';

function onUse<T>(load: () => T): () => T {
  let loaded: T | undefined;
  return () => (loaded ??= load());
}

export = {
  jiti: onUse(() => require('jiti') as typeof Jiti),
  jsonpath: onUse(() => require('jsonpath-plus') as typeof JSONPath),
  yaml: onUse(() => require('yaml') as typeof Yaml),
};
