import type { IncomingHttpHeaders } from 'node:http';

/** Headers that are in every key, beside the credentials. */
export const KEYED_HEADERS: readonly string[] = [
  'host',
  'x-forwarded-host',
  'x-forwarded-proto',
  'accept-language',
];

/** Forwarded though not in the key: it tells nobody apart, and a response can vary on it. */
export const NEGOTIATION_HEADER = 'accept';

/** Spellings that mean the same are made one, so that a warmed entry fits a proxied request. */
export function facetsOf(
  headers: IncomingHttpHeaders,
  protocol: string,
  vary: readonly string[],
): [name: string, value: string][] {
  const facets: [string, string][] = [['', protocol]];
  const add = (name: string, implied?: string) => {
    const value = headers[name];
    if (value !== undefined && value !== implied) facets.push([name, String(value)]);
  };
  add('host');
  add('x-forwarded-host', headers.host);
  add('x-forwarded-proto', protocol);
  add('accept-language', '*');
  for (const name of vary) add(name);
  return facets;
}
