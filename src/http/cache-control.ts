import { ownHeader, type ResponseHead } from './response.js';

/** The directives of a Cache-Control header, as they are written. */
export const directivesIn = (header: string): string[] =>
  (header.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) => directive.trim());

const WORDS = {
  private: /\bprivate\b/i,
  'no-store': /\bno-store\b/i,
  'no-cache': /\bno-cache\b/i,
};

/** In any form, even a malformed one such as `private; max-age=0`: these only ever forbid. */
export const mentions = (header: string, ...names: (keyof typeof WORDS)[]): boolean =>
  names.some((name) => WORDS[name].test(header));

/** Those that have none of these names. */
export const without = (directives: string[], names: readonly string[]): string[] =>
  directives.filter((one) => !names.includes(/^[\w-]*/.exec(one.toLowerCase())?.[0] ?? ''));

/** Without arguments: `no-cache="set-cookie"` is about that header alone. */
export const hasBare = (directives: string[], name: string): boolean =>
  directives.some((one) => one.toLowerCase() === name);

/** The least of them if it is repeated, and 0 if it is no number (RFC 9111, section 4.2.1). */
export function secondsOf(directives: string[], name: string): number | undefined {
  const given = directives.filter((one) => one.toLowerCase().startsWith(`${name}=`));
  if (given.length === 0) return undefined;
  return Math.min(...given.map((one) => Number(/^[\w-]+="?(\d+)"?$/.exec(one)?.[1] ?? 0)));
}

/** For how many more milliseconds the handler's own headers call it fresh, if they say. */
export function freshnessOf(head: ResponseHead, shared: boolean): number | undefined {
  const directives = directivesIn(ownHeader(head, 'cache-control') ?? '');
  if (hasBare(directives, 'no-cache')) return 0;
  const seconds =
    (shared ? secondsOf(directives, 's-maxage') : undefined) ?? secondsOf(directives, 'max-age');
  if (seconds !== undefined)
    return 1000 * Math.max(0, seconds - (Number(ownHeader(head, 'age')) || 0));
  const expires = ownHeader(head, 'expires');
  // RFC 9111, section 5.3: what is no date has expired.
  return expires === undefined ? undefined : Math.max(0, Date.parse(expires) - Date.now() || 0);
}
