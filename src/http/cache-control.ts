import { ownHeader, type ResponseHead } from './response.js';

/** The directives of a Cache-Control header, as they are written. */
export const directivesIn = (header: string): string[] =>
  (header.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) => directive.trim());

/** The least of them if it is repeated, and 0 if it is no number (RFC 9111, section 4.2.1). */
function secondsOf(directives: string[], name: string): number | undefined {
  const given = directives.filter((one) => one.toLowerCase().startsWith(`${name}=`));
  if (given.length === 0) return undefined;
  return Math.min(...given.map((one) => Number(/^[\w-]+="?(\d+)"?$/.exec(one)?.[1] ?? 0)));
}

/** For how many more milliseconds the handler's own headers call it fresh, if they say. */
export function freshnessOf(head: ResponseHead, shared: boolean): number | undefined {
  const directives = directivesIn(ownHeader(head, 'cache-control') ?? '');
  if (directives.some((one) => one.toLowerCase() === 'no-cache')) return 0;
  const seconds =
    (shared ? secondsOf(directives, 's-maxage') : undefined) ?? secondsOf(directives, 'max-age');
  if (seconds !== undefined)
    return 1000 * Math.max(0, seconds - (Number(ownHeader(head, 'age')) || 0));
  const expires = ownHeader(head, 'expires');
  // RFC 9111, section 5.3: what is no date has expired.
  return expires === undefined ? undefined : Math.max(0, Date.parse(expires) - Date.now() || 0);
}
