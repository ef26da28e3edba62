import { LRUCache } from 'lru-cache';
import { growingLru } from '../config/lru.js';
import { describeName, type Credential } from '../entries/credentials.js';
import type { EntryHead } from '../entries/entry.js';
import { PERSONAL } from '../entries/header-kinds.js';
import type { Keyring } from '../entries/keyring.js';
import { QUERY_ORDER } from '../entries/variant.js';
import type { Problems } from '../events/problems.js';
import { SEND_THE_SAME } from './advice.js';
import { choosesResponse, isLogin, isNamedLikeCredential } from './ignorable.js';

/** Misses in a row for one cause. */
export const MISSES_TO_WARN = 8;
export const SHOWN_MS = 600_000;

/** A request's credentials, and whatever else tells who sent it. */
export interface Client {
  credentials: readonly Credential[];
  user: string | undefined;
  /** Its address and User-Agent. */
  device: string;
}

/** Notices a header or a cookie that keeps causing misses, and says so once. */
export class MissWatch {
  readonly #streaks = new LRUCache<string, number>({ max: 500 });
  /** For each client, hashes of the credentials that it sent last. */
  readonly #last = growingLru<Map<string, string>>(5000);

  constructor(
    private readonly keyring: Keyring,
    private readonly problems: Problems,
    private readonly cookiesAreNamed: boolean,
  ) {}

  /** An entry was there, but for another value of `name`. */
  differed(name: string, route: string): void {
    if (name !== QUERY_ORDER) this.#count(name, route, isNamedLikeCredential(name));
  }

  #count(name: string, route: string, isCredential = false): void {
    const streak = (this.#streaks.get(name) ?? 0) + 1;
    this.#streaks.set(name, streak);
    if (streak < MISSES_TO_WARN) return;
    const message = `The ${describeName(name)} keeps causing misses: its value differs between requests.`;
    const mend =
      isCredential || choosesResponse(name)
        ? SEND_THE_SAME
        : 'Only if it never changes a response and is no credential, list it: headers in "ignoreHeaders", cookies in "ignoreCookies".';
    const cure = `${mend} It was last seen at ${route}.`;
    const problem = { code: 'header-misses', level: 'warning', message, cure, route } as const;
    this.problems.raise(`misses ${name}`, problem, SHOWN_MS);
  }

  served({ variant }: EntryHead): void {
    if (this.#streaks.size > 0) for (const [name] of variant) this.#streaks.delete(name);
  }

  /**
   * A credential that changes gives a new key, so no entry is there to compare with. It shows
   * between one client's requests. `missedAt` is the route, if this request was a miss.
   */
  saw({ credentials, user, device }: Client, missedAt?: string): void {
    const hash = (text: string) => this.keyring.newest.name(`seen ${text}`);
    const anchor =
      credentials.find(([name]) => name === 'authorization') ??
      (user === undefined ? credentials.find(([name]) => PERSONAL.test(name)) : undefined);
    const others = credentials.filter((credential) => credential !== anchor);
    if (others.length === 0) return;
    const client = hash(anchor?.[1] ?? user ?? device);
    const before = this.#last.get(client);
    const now = new Map(others.slice(0, 30).map(([name, value]) => [name, hash(value)]));
    this.#last.set(client, now);
    if (!before || missedAt === undefined) return;
    const changed = [...now.keys()].filter((name) => before.get(name) !== now.get(name));
    const steady = credentials.map(([name]) => name).filter((name) => !changed.includes(name));
    for (const name of steady) this.#streaks.delete(name);
    const common = { steady, isSomeone: user !== undefined, cookiesAreNamed: this.cookiesAreNamed };
    // A new login is meant to miss, whatever else changes with it.
    if (changed.some((name) => isLogin(name, common))) return;
    for (const name of changed) this.#count(name, missedAt);
  }
}
