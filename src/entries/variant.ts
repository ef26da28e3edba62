// An entry's variant is what a request must agree in, beyond the key. It is a list of names with
// the values that the producing request had. A name is one of:
//   a header's name     "cookie <name>"     "*<set>": the names present in that set of headers
//   "?order": the order of the query's keys
//   "?provisional": a mark, which is absent from every request
// An absent value is "", which is also what an earlier release reads for the names it lacks.
import type { IncomingHttpHeaders } from 'node:http';
import { readCookies } from '../http/cookies.js';
import {
  isCredentialCookie,
  isIgnoredCookie,
  isIgnoredHeader,
  type NameOptions,
} from './credentials.js';
import type { EntryHead } from './entry.js';
import { kindOf, LOCALE_COOKIE, type HeaderKind } from './header-kinds.js';
import { queryOrder } from '../http/url.js';

export const QUERY_ORDER = '?order';
export const PROVISIONAL = '?provisional';
const EMPTY = '\0';

const HEADER_SETS = {
  '*all': ['custom', 'standard', 'address', 'fetch-context', 'single-use'],
  /** Those that stay the same from one of a client's requests to the next. */
  '*client': ['custom', 'standard', 'address'],
  '*custom': ['custom'],
  /** Those that count only if they are read by name, which nobody may have been there to see. */
  '*unwatched': ['tenant', 'referer'],
  '*identity': ['identity'],
  '*secrets': ['secret'],
} satisfies Record<string, HeaderKind[]>;

const COOKIE_SETS = {
  '*cookies': () => true,
  '*plain-cookies': (name, options) => !isCredentialCookie(name, options),
  '*public-cookies': (name, options) =>
    options.sessionCookies ? !options.sessionCookies.includes(name) : LOCALE_COOKIE.test(name),
} satisfies Record<string, (name: string, options: NameOptions) => boolean>;

export type NameSet = keyof typeof HEADER_SETS | keyof typeof COOKIE_SETS;

/** Whether `set` is the name of a set of headers, and one that takes in this header. */
export const isInSet = (header: string, set: string): boolean =>
  Object.hasOwn(HEADER_SETS, set) &&
  (HEADER_SETS[set as keyof typeof HEADER_SETS] as HeaderKind[]).includes(kindOf(header));

export interface VariantOptions extends NameOptions {
  /** The header that marks a prefetch. */
  header: string;
}

type Head = Pick<EntryHead, 'variant' | 'vary' | 'watched'>;

const textOf = (value: string | string[] | undefined) =>
  value === undefined ? '' : (Array.isArray(value) ? value.join(', ') : value) || EMPTY;

/** It was made by a request that was expected to hit and so not watched: all of its headers count. */
export const isProvisional = ({ variant }: Head): boolean =>
  variant.some(([name]) => name === PROVISIONAL);

/** One request, as entries' variants are compared with it. */
export class Sender {
  constructor(
    private readonly url: string,
    /** As they came. */
    private readonly received: IncomingHttpHeaders,
    /** With what middleware has added. */
    private readonly current: IncomingHttpHeaders,
    /** Its header lines as they came: each name, then its value. */
    private readonly lines: readonly string[],
    /** Headers that are in the key, so need no comparing. */
    private readonly keyed: readonly string[],
    readonly options: VariantOptions,
    /** What the app read of it before the target is known. */
    readonly watched: boolean,
    readonly expectedToHit: boolean,
  ) {}

  ignores(header: string): boolean {
    const { options, keyed } = this;
    const isOurs = header === options.header.toLowerCase();
    return isOurs || keyed.includes(header) || isIgnoredHeader(header, options);
  }

  /** The names in a set that this request has, sorted. */
  namesIn(set: NameSet): string[] {
    const { received, options } = this;
    if (set in COOKIE_SETS) {
      const counts = COOKIE_SETS[set as keyof typeof COOKIE_SETS];
      const names = readCookies(received.cookie).map(([name]) => name);
      const counted = names.filter(
        (name) => !isIgnoredCookie(name, options) && counts(name, options),
      );
      return [...new Set(counted)].map((name) => `cookie ${name}`).sort();
    }
    const kinds: HeaderKind[] = HEADER_SETS[set as keyof typeof HEADER_SETS];
    const names = Object.keys(received);
    return names.filter((name) => kinds.includes(kindOf(name)) && !this.ignores(name)).sort();
  }

  /** `vary` is the response's: such a header counts even if middleware has added it. */
  valueOf(name: string, vary: readonly string[]): string {
    // Never "", so that a release that lacks this set misses.
    if (name === '*unwatched') return `;${this.namesIn(name).join(';')}`;
    if (name in HEADER_SETS || name in COOKIE_SETS) return this.namesIn(name as NameSet).join(';');
    if (name === QUERY_ORDER) return queryOrder(this.url);
    if (name.startsWith('cookie ')) {
      const own = readCookies(this.received.cookie).filter(([other]) => other === name.slice(7));
      return own.map(([, value]) => textOf(value)).join(';');
    }
    const value = textOf(
      this.received[name] ?? (vary.includes(name) ? this.current[name] : undefined),
    );
    if (!value.includes(', ')) return value;
    // Node joins repeated lines, but `headersDistinct` and `rawHeaders` keep them apart.
    const own = this.lines.filter((_, at) => at % 2 && this.lines[at - 1]?.toLowerCase() === name);
    return own.length > 1 ? own.join('\n') : value;
  }

  /** The name of something in which this request differs from the one that made an entry. */
  differing({ variant, vary, watched }: Head): string | undefined {
    for (const [name, value] of variant) {
      const own = this.valueOf(name, vary);
      if (own !== value) return name.startsWith('*') ? oddOneOut(own, value) : name;
    }
    return watched ? undefined : this.unaccounted(variant)[0];
  }

  /** An entry of a release that did not watch may have been made without the app's own headers. */
  unaccounted(variant: Head['variant']): string[] {
    return this.namesIn('*custom').filter((name) => !variant.some(([other]) => other === name));
  }
}

function oddOneOut(a: string, b: string): string {
  const [left, right] = [a.split(';'), b.split(';')];
  return (
    [...left, ...right].find((name) => name && left.includes(name) !== right.includes(name)) ?? ''
  );
}
