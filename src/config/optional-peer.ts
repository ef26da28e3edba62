import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Loads a package that only some apps need: from beside forefetch, or else from the app's folder. */
export function loadPeer(name: string, feature: string): unknown {
  for (const from of [import.meta.url, join(process.cwd(), 'index.js')]) {
    const require = createRequire(from);
    try {
      require.resolve(name);
    } catch {
      continue;
    }
    return require(name);
  }
  throw new Error(`${feature} needs the "${name}" package. Run: npm install ${name}`);
}
