import type { IncomingHttpHeaders } from 'node:http';
import { readCookies } from '../http/cookies.js';
import { isCredentialKind, isNoiseCookie, kindOf } from './header-kinds.js';
import { young } from '../config/young.js';

/** The options that say which headers and cookies count. */
export interface NameOptions {
  sessionCookies?: readonly string[] | undefined;
  ignoreHeaders?: RegExp | undefined;
  ignoreCookies?: RegExp | undefined;
}

export const isIgnoredHeader = (name: string, { ignoreHeaders }: NameOptions): boolean =>
  kindOf(name) === 'noise' || ignoreHeaders?.test(name) === true;

export function isIgnoredCookie(name: string, options: NameOptions): boolean {
  if (options.sessionCookies?.includes(name)) return false;
  return isNoiseCookie(name) || options.ignoreCookies?.test(name) === true;
}

export const isCredentialHeader = (name: string, { ignoreHeaders }: NameOptions = {}): boolean =>
  isCredentialKind(kindOf(name)) && !ignoreHeaders?.test(name);

export const isCredentialCookie = (name: string, options: NameOptions): boolean =>
  options.sessionCookies?.includes(name) ?? !isIgnoredCookie(name, options);

/** A header's name, or `cookie <name>`, with its value. */
export type Credential = [name: string, value: string];

/** Sorted by name; cookies of one name keep their order. */
export function credentialsOf(
  headers: IncomingHttpHeaders,
  options: NameOptions = {},
): Credential[] {
  const found = young<Credential[]>();
  for (const name in headers) {
    if (isCredentialHeader(name, options)) found.push(young(name, String(headers[name])));
  }
  for (const [name, value] of readCookies(headers.cookie)) {
    if (isCredentialCookie(name, options)) found.push(young(`cookie ${name}`, value));
  }
  const sorted = found.every(([name], at) => at === 0 || (found[at - 1] as Credential)[0] <= name);
  return sorted ? found : found.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
}

/** `cookie "theme"` or `header "x-plan"`, for people. */
export const describeName = (name: string): string =>
  name.startsWith('cookie ') ? `cookie "${name.slice(7, 67)}"` : `header "${name.slice(0, 60)}"`;
