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

export function facetsOf(
  headers: IncomingHttpHeaders,
  encrypted: boolean,
  vary: readonly string[],
): [name: string, value: string][] {
  const facets: [string, string][] = encrypted ? [['tls', '']] : [];
  for (const names of [KEYED_HEADERS, vary]) {
    for (const name of names) {
      const value = headers[name];
      if (value !== undefined) facets.push([name, String(value)]);
    }
  }
  return facets;
}
