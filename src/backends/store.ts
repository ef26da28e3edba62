/** How long an invalidation's time is remembered, to fence requests that began before it. */
export const FENCE_MS = 5000;
/** How long a single-use entry stays for the other requests that joined its prefetch. */
export const LINGER_MS = 1000;
/** Past this many URL invalidations, the store forgets them by invalidating everything. */
export const MAX_URL_MARKS = 50_000;

/** How many of the latest invalidated tags a store remembers, to fence handlers of any length. */
export const MAX_DROPS = 20_000;

/**
 * The versions that an entry depends on, under one secret. A token is a random value that an
 * invalidation replaces; a missing token is a changed one. A URL mark is the same for URLs,
 * except that it is absent until its first invalidation.
 */
export interface Versions {
  tokens: string[];
  /** The mark of the URL's first `length` characters, or of the whole URL for 0. */
  urlMark(length: number): string;
}

export interface Invalidation {
  all: boolean;
  tokens: string[];
  urlMarks: { name: string; length: number }[];
  /** Its tokens may be late ones, so `pin` must know of it however long ago it was. */
  lasting?: boolean;
}

/** The right to fill one key. It lapses unless it is renewed. */
export interface Claim {
  key: string;
  id: string;
  versions: Versions[];
  lease: number;
}

export interface Lookup extends Claim {
  /**
   * - `take`: a client of `target()`. It uses the entry, or leaves a mark that it ran live.
   * - `fill`: a client of `cache()`. It uses the entry, or claims the key.
   * - `peek`: changes nothing.
   * - `prefetch`: claims the key unless a fresh entry, a claim or a later mark is there.
   */
  intent: 'take' | 'fill' | 'peek' | 'prefetch';
  /** When the request began. An invalidation since then refuses the claim. */
  startedAt: number;
  /** When the prefetch was triggered. A mark since then refuses the claim. */
  triggeredAt?: number | undefined;
  markTtl: number;
  /** The id of an entry that the caller holds, so need not be sent. */
  have?: string | undefined;
  /** The id of the claim that the caller waited for. */
  joined?: string | undefined;
  /** The id of an entry that a prefetch may replace while it is fresh. */
  replaces?: string | undefined;
}

export interface StoredEntry {
  id: string;
  /** Absent when `id` is what the caller has. */
  record?: { head: Buffer; body: Buffer } | undefined;
}

export type MissCause =
  | 'absent'
  | 'used'
  | 'expired'
  | 'invalidated'
  | 'pending'
  | 'damaged'
  | 'newer-format'
  | 'present'
  | 'overtaken';

/** A stamp sums up the versions at one moment: one piece for each of `versions`, joined. */
export type LookupResult =
  | { kind: 'hit'; stamp: string; entry: StoredEntry; first: boolean; late?: string | undefined }
  | { kind: 'running'; claim: string }
  | {
      kind: 'claimed';
      stamp: string;
      cause: MissCause;
      digest?: string;
      expired?: StoredEntry;
      lastDrop?: number;
    }
  | { kind: 'miss'; cause: MissCause };

/** When a handler began. */
export interface Since {
  startedAt: number;
  /** As its claim gave it: the store's own order, which two processes' clocks may not show. */
  lastDrop?: number | undefined;
}

export interface NewEntry {
  head: Buffer;
  /** Absent when the stored body should have this `digest` already. */
  body: Buffer | undefined;
  digest: string;
  /** 0 marks a note that a response is pending. */
  freshUntil: number;
  usableUntil: number;
  ttl: number;
  once: boolean;
  /** Usable after `usableUntil` too, until its first hit. */
  awaited: boolean;
  /** Its late tokens. A store may give their `stampOf` with a hit, as `late`, and so save that call. */
  late?: string[] | undefined;
}

/** How a claim ended, for those who waited: `changed` is worth another lookup. */
export type Settlement = 'changed' | 'released';

/** Holds sealed entries. Each method is atomic; times are milliseconds on the `now()` clock. */
export interface Store {
  /** Milliseconds since 1970, on a clock that all processes share. Never goes back. */
  now(): number;
  lookup(lookup: Lookup): Promise<LookupResult>;
  /** Stores the entry and ends the claim, if the claim still holds and no version has changed. */
  fulfil(claim: Claim, entry: NewEntry): Promise<'stored' | 'invalidated' | 'lost' | 'body-needed'>;
  /** May resolve with true if a request has joined the claim. */
  renew(claim: Claim): Promise<boolean | void>;
  /** Ends the claim with no entry. Those who wait are told `how`: by default, `released`. */
  release(claim: Claim, how?: Settlement): Promise<void>;
  /** Resolves when that claim ends, or with nothing after `ms`. */
  settled(claim: string, ms: number): Promise<Settlement | undefined>;
  /** Removes the entry if it still has that id. */
  remove(key: string, id: string): Promise<void>;
  invalidate(invalidation: Invalidation): Promise<void>;
  /**
   * Keeps tokens that were named after a claim for `ttl`, and gives their stamp. Undefined if one may
   * have been invalidated since. Without this and `stampOf`, only quick handlers have late tags.
   */
  pin?(tokens: string[], since: Since, ttl: number): Promise<string | undefined>;
  stampOf?(tokens: string[]): Promise<string | undefined>;
  /** Keeps `data` for at least `ttl`. Without data it prolongs the part, and tells if it exists. */
  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean>;
  readPart(name: string): Promise<Buffer | undefined>;
  /** Resolves if the store can be reached now. */
  ping(): Promise<void>;
  close(): Promise<void>;
}

/** Processes that know different numbers of secrets compare the pieces that both have. */
export const stampsAgree = (a: string, b: string): boolean =>
  a === b || (a !== '' && b !== '' && (a.startsWith(b) || b.startsWith(a)));
