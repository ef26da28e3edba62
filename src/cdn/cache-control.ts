import { directivesIn, hasBare, mentions, secondsOf, without } from '../http/cache-control.js';
import { headerText, type Outgoing } from '../http/response.js';

/** A CDN that finds one of these ignores Cache-Control (RFC 9213, and Fastly's and Varnish's own). */
const TARGETED = ['Surrogate-Control', 'CDN-Cache-Control', 'Cloudflare-CDN-Cache-Control'];

const targetedOf = (res: Outgoing) => TARGETED.filter((name) => res.hasHeader(name));

/**
 * Lets shared caches keep the response until its `Age` is `seconds`, or less if the app says so.
 * False, with nothing changed, if the app forbids that or the time is over.
 */
export function setSharedLifetime(res: Outgoing, seconds: number): boolean {
  const fields = ['Cache-Control', ...targetedOf(res)].map((name) => {
    const header = headerText(res.getHeader(name));
    // The first of `ages` is the one to set.
    const ages = TARGETED.includes(name) ? ['max-age', 's-maxage'] : ['s-maxage'];
    return { name, header, ages, given: directivesIn(header) };
  });
  if (fields.some(({ header }) => mentions(header, 'private', 'no-store', 'no-cache')))
    return false;
  const own = fields.flatMap(({ given, ages }) =>
    ages.flatMap((age) => secondsOf(given, age) ?? []),
  );
  const lifetime = Math.min(seconds, ...own);
  if (lifetime <= (Number(res.getHeader('age')) || 0)) return false;
  for (const { name, given, ages } of fields)
    res.setHeader(name, [...without(given, ages), `${ages[0]}=${lifetime}`].join(', '));
  return true;
}

/** Told nothing, Varnish and Fastly keep a response for a default time, and no purge would find it. */
export function forbidSharing(res: Outgoing): void {
  for (const name of targetedOf(res)) res.removeHeader(name);
  const directives = directivesIn(headerText(res.getHeader('cache-control')));
  // `no-store` is not enough: Fastly may keep such a response.
  if (hasBare(directives, 'private')) return;
  const others = without(directives, ['public', 'private', 's-maxage']);
  res.setHeader('Cache-Control', ['private', ...others].join(', '));
}
