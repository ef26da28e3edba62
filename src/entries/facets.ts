import type { IncomingHttpHeaders } from 'node:http';
import { young } from '../config/young.js';

type Facet = [name: string, value: string];

/** Spellings that mean the same are made one, so that a warmed entry fits a proxied request. */
export function facetsOf(
  headers: IncomingHttpHeaders,
  protocol: string,
  vary: readonly string[],
): Facet[] {
  const facets = young<Facet[]>(young('', protocol));
  const add = (name: string, implied?: string) => {
    const value = headers[name];
    if (value !== undefined && value !== implied) facets.push(young(name, String(value)));
  };
  // HTTP/2 has the host in a pseudo-header.
  const host = headers.host ?? headers[':authority'];
  if (host !== undefined) facets.push(young('host', String(host)));
  add('x-forwarded-host', host && String(host));
  add('x-forwarded-proto', protocol);
  add('accept-language', '*');
  for (const name of vary) add(name);
  return facets;
}
