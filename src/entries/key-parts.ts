import type { Subject } from './key.js';
import type { Keyring } from './keyring.js';
import { queryPairs } from '../http/url.js';

/** The facets that are not headers. */
const FACET_NAMES = new Map([
  ['', 'protocol'],
  ['key()', 'key()'],
  ['routing', 'routing'],
  ['version()', 'version'],
  ['body()', 'body'],
  ['method()', 'method'],
]);

/** The parts of a key, such as `cookie theme` or `query page`, each with a keyed hash of its value. */
export type KeyParts = Record<string, string>;

export function keyPartsOf(keyring: Keyring, { audience, facets, url }: Subject): KeyParts {
  const values = new Map<string, string>();
  const add = (name: string, value: string | undefined) =>
    value !== undefined && values.set(name, `${values.get(name) ?? ''}\n${value}`);
  for (const [key, pair] of queryPairs(url)) add(`query ${key}`, pair);
  for (const [name, value] of facets) add(FACET_NAMES.get(name) ?? `header ${name}`, value);
  if (audience.kind === 'group') add('group', audience.group);
  if (audience.kind === 'private') {
    for (const [name, value] of audience.credentials)
      add(name.startsWith('cookie ') ? name : `header ${name}`, value);
    add('user', audience.user);
    add('session', audience.session);
  }
  return Object.fromEntries(
    Array.from(values, ([name, value]) => [name, keyring.newest.name(`trait ${value}`)]),
  );
}

/** Credentials first, since a different user or session follows from them. */
export function differences(a: KeyParts, b: KeyParts): string[] {
  const names = [...new Set([...Object.keys(a), ...Object.keys(b)])].filter(
    (name) => a[name] !== b[name],
  );
  const named = names.filter((name) => name.includes(' '));
  return [...named, ...names.filter((name) => !named.includes(name))];
}
