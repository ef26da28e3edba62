// The names by which a CDN knows an entry. They are in lower case, because Cloudflare ignores case,
// and depend on no secret, because the CDN's copies outlive a restart and a rotation.
import { hash } from 'node:crypto';
import {
  ANY_QUERY,
  LONGEST_PREFIX,
  routeToken,
  urlMarkText,
  type UrlPattern,
} from '../entries/invalidation.js';
import type { Subject } from '../entries/key.js';
import { hashable } from '../config/text-bytes.js';
import { isTracked, wholeTableOf } from '../track/tags.js';
import { plainSpelling } from '../http/url-spelling.js';

/** What an invalidation names of public entries. `routes` are patterns. */
export type Purge =
  'all' | { tags?: readonly string[]; routes?: readonly string[]; urls?: readonly UrlPattern[] };

/** The engine's own keys begin with `_`, so no plain tag is one of them. */
const PLAIN_TAG = /^[a-z\d][a-z\d_.:/-]{0,99}$/;
/** A segment of a path has a key for this many of its first characters. */
const STEM = 4;

const digest = (text: string) => hash('sha256', hashable(text), 'hex').slice(0, 16);
/** Of `track`'s tags a CDN gets whole tables, which keeps values from it, and headers and purges small. */
const tagKey = (tag: string) =>
  PLAIN_TAG.test(tag) ? tag : `_t:${digest(isTracked(tag) ? wholeTableOf(tag) : tag)}`;

/**
 * The prefixes of a URL that have a key, shortest first. Each depends only on the text before its
 * end, so the last one of a prefix is among those of every URL that starts with that prefix.
 */
function keyedPrefixes(url: string): string[] {
  const text = url.toLowerCase().slice(0, LONGEST_PREFIX).replace(/\?.*/s, '?');
  const prefixes: string[] = [];
  let segment = 0;
  for (let end = 1; end <= text.length; end++) {
    if ('/?'.includes(text.charAt(end - 1))) segment = end;
    if (end === segment || end === segment + STEM) prefixes.push(text.slice(0, end));
  }
  return prefixes;
}

export class CdnKeys {
  readonly #all: string;

  /** `scope` keeps the apps behind one CDN apart, in all but their tags. */
  constructor(private readonly scope: string) {
    this.#all = this.#own('all', '');
  }

  ofEntry({ url, route, tags, ignoresQuery }: Subject, lateTags: Iterable<string>): string[] {
    // An earlier release purges a URL only as it is spelt.
    const spellings = [...new Set([url, plainSpelling(url)])];
    const keys = [
      ...[...tags, ...lateTags].map(tagKey),
      this.#route(route),
      ...spellings.map((one) => this.url(one)),
      ...(ignoresQuery ? [this.url(url, ANY_QUERY)] : []),
      ...spellings.flatMap(keyedPrefixes).map((prefix) => this.#prefix(prefix)),
      this.#all,
    ];
    return [...new Set(keys)];
  }

  ofPurge(purge: Purge): string[] {
    if (purge === 'all') return [this.#all];
    const { tags = [], routes = [], urls = [] } = purge;
    const keys = [
      ...tags.map(tagKey),
      ...routes.map((route) => this.#route(route)),
      ...urls.map(({ url, length }) =>
        length === 0 || length === ANY_QUERY
          ? this.url(url, length)
          : this.#prefix(keyedPrefixes(url).at(-1) ?? '/'),
      ),
    ];
    return [...new Set(keys)];
  }

  url(canonical: string, length = 0): string {
    return this.#own('u', urlMarkText(canonical, length));
  }

  #route(pattern: string): string {
    return this.#own('r', routeToken(pattern));
  }

  #prefix(prefix: string): string {
    return prefix === '/' ? this.#all : this.#own('p', prefix);
  }

  #own(kind: string, text: string): string {
    return `_${kind}:${digest(`${this.scope} ${text}`)}`;
  }
}
