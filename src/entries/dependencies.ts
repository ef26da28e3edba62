// Turns what the app read of a request into the names that its response depends on.
import { isCredentialCookie, isIgnoredCookie } from './credentials.js';
import { isCredentialKind, kindOf, PERSONAL } from './header-kinds.js';
import type { Audience } from './key.js';
import { PROVISIONAL, QUERY_ORDER, type NameSet, type Sender } from './variant.js';
import type { Reads } from '../http/record-watch.js';

export interface Evidence {
  /** Of the headers, before the target. Undefined if nobody was watching. */
  before: Reads | undefined;
  handler: Reads;
  /** Of `req.cookies` and `req.query`, after the target. */
  cookies: Reads | undefined;
  query: Reads | undefined;
  /** Middleware before the target has set CORS headers, which accounts for its reading Origin. */
  cors: boolean;
  /** The response's Vary, and headers that a rule set. */
  declared: readonly string[];
}

class Dependencies {
  readonly names = new Set<string>();
  readonly #shared: boolean;

  constructor(
    private readonly sender: Sender,
    private readonly audience: Audience['kind'],
  ) {
    this.#shared = audience !== 'private';
  }

  declared(name: string): void {
    if (name === 'cookie') {
      if (this.#shared) this.#addSet('*cookies');
      else this.#cookieHeader();
    } else if (!this.sender.ignores(name)) this.names.add(name);
  }

  /**
   * Middleware before the target runs again on a hit, and much of it looks at headers for its own
   * sake. The exceptions here keep such middleware from splitting entries.
   */
  before(reads: Reads, cors: boolean): void {
    for (const name of reads.named) {
      const kind = kindOf(name);
      if ((name === 'origin' && cors) || (kind === 'address' && this.#shared)) continue;
      this.#named(name, kind === 'tenant' && this.audience === 'public');
    }
    const listed = reads.listed || (reads.serialised && !this.#shared);
    if (listed || reads.probed) this.#addSet(this.#shared ? '*custom' : '*client', listed);
    if (listed && !this.#shared) this.#cookieHeader();
  }

  /** Middleware before the target may have read anything. */
  unwatched(): void {
    this.#addSet('*all');
    this.#addSet('*unwatched');
    this.#cookieHeader();
    if (this.sender.expectedToHit) this.names.add(PROVISIONAL);
    // The handler may have read credentials unseen, from headers that the middleware kept for it.
    if (this.#shared) this.#addSet('*identity');
    if (this.audience !== 'group') return;
    this.#addSet('*secrets');
    this.#addSet('*cookies');
  }

  handler(reads: Reads): void {
    for (const name of reads.named) {
      // A public entry is made without secrets, and is declared to be right for those who have one.
      this.#named(name, this.audience === 'group' || kindOf(name) !== 'secret');
    }
    if (reads.named.has('cookie') && this.audience === 'group') this.#addSet('*cookies');
    const listed = reads.listed || reads.serialised;
    if (listed || reads.probed) this.#addSet('*all', listed);
    if (listed) this.#cookieHeader();
  }

  /** Only a shared entry needs this: a private one agrees in every cookie once any was parsed. */
  cookies(reads: Reads): void {
    const { options } = this.sender;
    for (const name of reads.named) {
      const isSession = isCredentialCookie(name, options) && PERSONAL.test(name);
      if (isIgnoredCookie(name, options) || (isSession && this.audience === 'public')) continue;
      this.names.add(`cookie ${name}`);
    }
  }

  /** `evenCredential`: for a shared entry, whose key does not hold the credentials. */
  #named(name: string, evenCredential: boolean): void {
    const kind = kindOf(name);
    if (kind === 'cookie') return this.#cookieHeader();
    if (kind === 'transport' || kind === 'host' || this.sender.ignores(name)) return;
    if (!isCredentialKind(kind) || (this.#shared && evenCredential)) this.names.add(name);
  }

  #cookieHeader(): void {
    if (this.#shared) this.#addSet('*public-cookies');
    else if (this.sender.options.sessionCookies) this.#addSet('*plain-cookies');
  }

  #addSet(set: NameSet, withValues = true): void {
    this.names.add(set);
    if (withValues) for (const name of this.sender.namesIn(set)) this.names.add(name);
  }
}

export function dependenciesOf(
  { before, handler, cookies, query, cors, declared }: Evidence,
  sender: Sender,
  audience: Audience['kind'],
): string[] {
  const found = new Dependencies(sender, audience);
  for (const name of declared) found.declared(name);
  if (before) found.before(before, cors);
  else found.unwatched();
  found.handler(handler);
  if (cookies) found.cookies(cookies);
  // An echo of the query as JSON means the same in any order.
  if (query?.listed || query?.probed) found.names.add(QUERY_ORDER);
  return [...found.names].sort();
}
