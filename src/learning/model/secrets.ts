import { split } from './split.js';

const SECRET_NAME = new RegExp(
  [
    'token|secret|passw|passphrase|credential|session|signature|jwt|bearer|cookie|nonce|[cx]srf|saml',
    'auth(?!or(?!i[sz]))|(api|access|private|license)[-_]?key|verifier',
    '(^|[-_.]|%5B)(sig|sid|otp|pwd|pass|pin|hmac|ssn|cvv)($|[-_.%])|^(key|code)$|sessid',
  ].join('|'),
  'i',
);
// A place in a list, whatever it is called.
const CURSOR_NAME = /(page|next|continuation|pagination)[-_]?token/i;
const SECRET_TEXT = /eyJ[\w-]{8,}\.[\w-]{8,}\.|;\w*sess/i;

const keyOf = (pair: string) => (pair.includes('=') ? pair.slice(0, pair.indexOf('=')) : pair);

export const isSecretName = (name: string): boolean =>
  SECRET_NAME.test(name) && !CURSOR_NAME.test(name);

/** True for a URL or value with a JWT, a session in its path, or a query key such as `token`. */
export function holdsSecret(url: string): boolean {
  if (SECRET_TEXT.test(url)) return true;
  const mark = url.indexOf('?');
  return mark >= 0 && split(url, '&', mark + 1).some((pair) => isSecretName(keyOf(pair)));
}
