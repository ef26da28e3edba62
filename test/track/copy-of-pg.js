import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const isOfPg = (path) => /node_modules[\\/]pg(-pool)?[\\/]/.test(path);

/** pg as another process has it: an engine that watches one copy sees nothing of the other. */
export function copyOfPg() {
  const loaded = Object.entries(require.cache).filter(([path]) => isOfPg(path));
  for (const [path] of loaded) delete require.cache[path];
  const copy = require('pg');
  Object.assign(require.cache, Object.fromEntries(loaded));
  return copy;
}
