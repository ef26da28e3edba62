import { headerText, type Outgoing } from '../http/response.js';

/** A CDN that finds one of these ignores Cache-Control (RFC 9213, and Fastly's and Varnish's own). */
const TARGETED = ['Surrogate-Control', 'CDN-Cache-Control', 'Cloudflare-CDN-Cache-Control'];

const directivesOf = (res: Outgoing, name = 'cache-control') =>
  (headerText(res.getHeader(name)).match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) =>
    directive.trim(),
  );

const SHARED_LIFETIME = /^s-maxage="?(\d*)/i;
const TARGETED_LIFETIME = /^(?:s-maxage|max-age)="?(\d*)/i;

const targetedOf = (res: Outgoing) => TARGETED.filter((name) => res.hasHeader(name));

/**
 * Lets shared caches keep the response until its `Age` is `seconds`, or less if the app says so.
 * False, with nothing changed, if the app forbids that or the time is over.
 */
export function setSharedLifetime(res: Outgoing, seconds: number): boolean {
  const fields = [
    { name: 'Cache-Control', pattern: SHARED_LIFETIME, directive: 's-maxage' },
    ...targetedOf(res).map((name) => ({ name, pattern: TARGETED_LIFETIME, directive: 'max-age' })),
  ].map((field) => ({ ...field, given: directivesOf(res, field.name) }));
  const all = fields.flatMap(({ given }) => given);
  if (all.some((one) => /^(private|no-store|no-cache)\b/i.test(one))) return false;
  const own = fields.flatMap(({ given, pattern }) =>
    given.flatMap((one) => pattern.exec(one)?.[1] ?? []),
  );
  const lifetime = Math.min(seconds, ...own.map(Number));
  if (lifetime <= (Number(res.getHeader('age')) || 0)) return false;
  for (const { name, given, pattern, directive } of fields) {
    const others = given.filter((one) => !pattern.test(one));
    res.setHeader(name, [...others, `${directive}=${lifetime}`].join(', '));
  }
  return true;
}

/** Told nothing, Varnish and Fastly keep a response for a default time, and no purge would find it. */
export function forbidSharing(res: Outgoing): void {
  for (const name of targetedOf(res)) res.removeHeader(name);
  const directives = directivesOf(res);
  // `no-store` is not enough: Fastly may keep such a response.
  if (directives.some((one) => /^private$/i.test(one))) return;
  const others = directives.filter((one) => !/^(public|private|s-maxage)\b/i.test(one));
  res.setHeader('Cache-Control', ['private', ...others].join(', '));
}
