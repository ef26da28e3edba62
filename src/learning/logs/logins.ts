import { LRUCache } from 'lru-cache';
import { hashOf } from '../model/hash.js';
import { carriersOf, readingsOf, tokensOf, type Use } from '../model/logins.js';
import type { Logged } from './request.js';

const MAX_TOKENS = 50_000;

export interface Login {
  /** A hash that is the same each time that one person logs in, so that they are not a crowd. */
  account: number;
  use: Use;
}

interface Issued {
  serial: number;
  account: number;
  source: string;
}

/** Joins the logins in a HAR to the requests that carry their tokens. It keeps only hashes of those. */
export class Logins {
  readonly #issued = new LRUCache<number, Issued>({ max: MAX_TOKENS });
  readonly #confirmed = new Map<number, Login>();
  #serial = 0;

  /** Undefined unless a token of that response came back. */
  get(serial: number | undefined): Login | undefined {
    return serial === undefined ? undefined : this.#confirmed.get(serial);
  }

  /** The account whose token a request carries. */
  accountOf({ exchange }: Logged): number | undefined {
    for (const [header, value] of carriersOf(exchange?.headers ?? {})) {
      for (const { prefix, token } of readingsOf(value)) {
        const issued = this.#issued.get(hashOf(token));
        if (!issued) continue;
        const { serial, account, source } = issued;
        if (!this.#confirmed.has(serial)) {
          this.#confirmed.set(serial, { account, use: { source, header, prefix } });
        }
        return account;
      }
    }
    return undefined;
  }

  /** Notes what could be tokens in the response to a write, and returns a number for it if any. */
  issue({ exchange, body, user }: Logged, known: number | undefined): number | undefined {
    if (!exchange) return undefined;
    const tokens = tokensOf(body, exchange.responseHeaders, !user && known === undefined);
    if (!tokens[0]) return undefined;
    const { sent, headers } = exchange;
    const account = known ?? hashOf(sent?.text || (headers.authorization ?? tokens[0][1]));
    const serial = ++this.#serial;
    for (const [source, token] of tokens.toReversed()) {
      // A response may only repeat the token that its request was sent with.
      const isEcho = known !== undefined && this.#issued.has(hashOf(token));
      if (!isEcho) this.#issued.set(hashOf(token), { serial, account, source });
    }
    return serial;
  }
}
