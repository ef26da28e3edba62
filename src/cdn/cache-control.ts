import { headerText, type Outgoing } from '../http/response.js';

const directivesOf = (res: Outgoing) =>
  (headerText(res.getHeader('cache-control')).match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) =>
    directive.trim(),
  );

const SHARED_LIFETIME = /^s-maxage="?(\d*)/i;

/**
 * Lets shared caches keep the response until its `Age` is `seconds`, or less if the app says so.
 * False, with nothing changed, if the app forbids that or the time is over.
 */
export function setSharedLifetime(res: Outgoing, seconds: number): boolean {
  const directives = directivesOf(res);
  if (directives.some((one) => /^(private|no-store|no-cache)\b/i.test(one))) return false;
  const own = directives.flatMap((one) => SHARED_LIFETIME.exec(one)?.[1] ?? []).map(Number);
  const lifetime = Math.min(seconds, ...own);
  if (lifetime <= (Number(res.getHeader('age')) || 0)) return false;
  const others = directives.filter((one) => !SHARED_LIFETIME.test(one));
  res.setHeader('Cache-Control', [...others, `s-maxage=${lifetime}`].join(', '));
  return true;
}

/** Told nothing, Varnish and Fastly keep a response for a default time, and no purge would find it. */
export function forbidSharing(res: Outgoing): void {
  const directives = directivesOf(res);
  if (directives.some((one) => /^(private|no-store)$/i.test(one))) return;
  const others = directives.filter((one) => !/^(public|private|s-maxage)\b/i.test(one));
  res.setHeader('Cache-Control', ['private', ...others].join(', '));
}
