import { readAsked, type Values } from './options.js';
import { ownTag, type StoredValues } from './stored.js';

/** Checks the arguments. Without `stored`, as in a disabled engine, nothing is kept, and a change only purges. */
export function valuesOn(
  stored: StoredValues | undefined,
  purge: (tags: string[]) => Promise<void>,
): Values {
  return {
    async remember<T>(key: string, options: unknown, load: () => T | PromiseLike<T>) {
      if (typeof load !== 'function')
        throw new TypeError('forefetch: values.remember() takes a key, options and a function.');
      const asked = readAsked('remember', key, options);
      return (stored ? stored.remember(asked, load) : load()) as T | PromiseLike<T>;
    },
    async get<T>(key: string, options?: unknown) {
      const asked = readAsked('get', key, options);
      return (await stored?.get(asked)) as T | undefined;
    },
    async put(key, value, options) {
      const asked = readAsked('put', key, options);
      await (stored?.put(asked, value) ?? purge([ownTag(key)]));
    },
    async forget(key) {
      const asked = readAsked('forget', key);
      await (stored?.forget(asked.key) ?? purge([ownTag(key)]));
    },
  };
}
