// Ignoring a part of a request gives one response for all its values. This says when the engine can
// tell that this would be wrong. Names are a header's, or `cookie <name>`.
import { isCredentialKind, kindOf, LOCALE_COOKIE, PERSONAL } from '../entries/header-kinds.js';
import { PREFERENCE } from '../entries/owner.js';

const NEGOTIATED = /^(accept(-.*)?|origin|user-agent|sec-ch-.*)$|lang|locale|currency|version/;
const TRACKING_KEY = /^(utm_\w+|(fb|g|d|ms|tt|tw|y)cl(k?id)|[gw]braid|mc_[ce]id|_ga|_gl|_)$/i;

const cookieIn = (name: string) => (name.startsWith('cookie ') ? name.slice(7) : undefined);

export function isNamedLikeCredential(name: string): boolean {
  const cookie = cookieIn(name)?.toLowerCase();
  if (cookie === undefined) return isCredentialKind(kindOf(name));
  return (
    PERSONAL.test(cookie) || /[cx]srf|login|remember/.test(cookie) || isNamedLikeCredential(cookie)
  );
}

/** Its very purpose is to choose among responses. */
export function choosesResponse(name: string): boolean {
  const cookie = cookieIn(name);
  return cookie === undefined
    ? NEGOTIATED.test(name)
    : PREFERENCE.test(name) || LOCALE_COOKIE.test(cookie);
}

/** Campaign parameters, and jQuery's cache buster. */
export const isTrackingKey = (key: string): boolean => TRACKING_KEY.test(key);

/** What two requests have in common. */
export interface Common {
  /** The credentials in which they agree. */
  steady: readonly string[];
  /** One of them has a user or a session. */
  isSomeone: boolean;
  /** "sessionCookies" is set, so only the cookies that the app calls credentials are in a key. */
  cookiesAreNamed: boolean;
}

/** Whether two requests that differ in this part of their key come from different logins. */
export function isLogin(name: string, { steady, isSomeone, cookiesAreNamed }: Common): boolean {
  if (cookieIn(name) === undefined) {
    // Beside a steady token, a header that is named like a secret may be a mere nonce.
    const mayBeNonce = kindOf(name) === 'secret' && steady.includes('authorization');
    return isNamedLikeCredential(name) && !mayBeNonce;
  }
  if (choosesResponse(name)) return false;
  // Where nothing else can have named the user, this cookie did.
  return (
    cookiesAreNamed || isNamedLikeCredential(name) || (isSomeone && steady.every(choosesResponse))
  );
}
