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

const MENDS: Record<string, string> = {
  cookie:
    'If it is no credential, list it in "ignoreCookies". If no middleware reads cookies, you can instead name the credentials in "sessionCookies".',
  query: 'Give the target "keepQuery" or "query", or give cache() "ignoreQuery".',
  header: 'Send it with the trigger too, or set it in the target’s "headers".',
  'header authorization': 'After a login, give the target "headers" with the bearerToken strategy.',
  session:
    'Something changed the session after the prefetch ran. Make that change before the trigger answers, or keep it out of the session.',
  user: 'Check "identify", and that auth runs in the worker as it does here.',
  routing: 'The two met different routes: check their constraints, and any rewriting of the URL.',
  group: 'Have shared() read only what a prefetch has too, such as the user.',
  'key()': 'Have key() read only what a prefetch has too, such as the user.',
  protocol: 'Have your proxy send the same X-Forwarded-Proto with every request.',
  body: 'Give the target the "body" or "variables" that the client sends, and no "document".',
  method: 'Give the target the "method" that the client uses.',
};

export function describeDifferences(names: string[]): string {
  const parts = names.slice(0, 5).map((name) => {
    const [, kind, key] = /^(\w+) (.*)/s.exec(name) ?? [];
    return kind ? `${kind === 'query' ? 'query key' : kind} "${key?.slice(0, 60)}"` : `its ${name}`;
  });
  const [first = ''] = names;
  const mend = MENDS[first] ?? MENDS[first.replace(/ .*/s, '')];
  return `a prefetch exists that differs in ${parts.join(', ')}. ${mend}`;
}
