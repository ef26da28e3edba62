// Apollo Server sends `no-store` with every result that has no cache hint. On the wire, a plugin's own
// `no-store` looks the same, so the two are told apart where they are set: in Apollo's `HeaderMap`.
import { createRequire } from 'node:module';
import { mentions } from '../http/cache-control.js';

type HeaderMap = Map<string, string>;
type Apollo = { HeaderMap: { prototype: HeaderMap } };

const PACKAGE = '@apollo/server';
/** Apollo Server loads this as CommonJS even from its ES modules, so it shows in `require.cache`. */
const SIGN_OF_USE = /@apollo[\\/]utils\.keyvaluecache/;
const COMMONJS_BUILD = /@apollo[\\/]server[\\/]dist[\\/]cjs[\\/]index\.js$/;
const DEFAULT_PLUGIN = /@apollo[\\/]server[\\/]\S*plugin[\\/]cacheControl/;

let copying = false;
let watching: Promise<void> | undefined;

/** True while an integration copies headers to its response, among which a plugin set `no-store`. */
export const isCopyingOwnNoStore = (): boolean => copying;

function* announcedEntries(this: HeaderMap) {
  for (const entry of Map.prototype.entries.call(this)) {
    copying = true;
    // In case the loop is left unfinished.
    queueMicrotask(() => (copying = false));
    yield entry;
    copying = false;
  }
}

function watch({ HeaderMap: { prototype } }: Apollo): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on its map
  const inner = prototype.set;
  prototype.set = function set(this: HeaderMap, name, value) {
    if (/^cache-control$/i.test(name) && mentions(value, 'no-store')) {
      const trace = { stack: '' };
      Error.captureStackTrace(trace, set);
      if (!DEFAULT_PLUGIN.test(String(trace.stack).split('\n', 2)[1] ?? ''))
        Object.defineProperty(this, Symbol.iterator, { value: announcedEntries });
    }
    return inner.call(this, name, value);
  };
}

async function watchLoaded(): Promise<void> {
  const { cache } = createRequire(import.meta.url);
  const paths = Object.keys(cache);
  if (!paths.some((path) => SIGN_OF_USE.test(path))) return;
  const required = paths.filter((path) => COMMONJS_BUILD.test(path));
  for (const path of required) watch(cache[path]?.exports as Apollo);
  if (required.length === 0) watch((await import(PACKAGE)) as Apollo);
}

/** Does nothing unless the app has loaded Apollo Server. Never rejects. */
export const watchApollo = (): Promise<void> => (watching ??= watchLoaded().catch(() => undefined));
