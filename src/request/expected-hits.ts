import type { RequestState } from './state.js';

/** A wrong guess makes an entry that fits few requests but its own, which matters more if it is shared. */
const HITS_TO_TRUST = { private: 3, shared: 32 };
const MAX_STREAKS = 20_000;

interface Streak {
  /** How many more hits it takes to expect the next. */
  wanted: number;
  freshUntil: number;
}

/** FNV-1a, cut to a small integer. It keeps no credential, and a collision is only a wrong guess. */
function fingerprint(text = '', hash = 0x11c9dc5): number {
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x1000193);
  return hash >> 1;
}

const ofUrl = ({ url, received }: RequestState) => fingerprint(url, fingerprint(received.host));

/** A token's end is its signature, or else as random as the rest. */
const ofClient = ({ received }: RequestState, url: number) =>
  fingerprint(received.authorization?.slice(-20) ?? received.cookie, url);

const isTrusted = (streak: Streak | undefined, now: number) =>
  streak !== undefined && streak.wanted <= 0 && now < streak.freshUntil;

/**
 * Guesses which requests `cache()` will answer, so that their headers need no watching. The key is
 * not known before auth has run, so the guess goes by the hits that the same request has just had.
 */
export class ExpectedHits {
  readonly #shared = new Map<number, Streak>();
  readonly #private = new Map<number, Streak>();

  has(state: RequestState, now: number): boolean {
    const url = ofUrl(state);
    if (isTrusted(this.#shared.get(url), now)) return true;
    return this.#private.size > 0 && isTrusted(this.#private.get(ofClient(state, url)), now);
  }

  /** Call for a request that was watched. */
  noteHit(state: RequestState, isShared: boolean, freshUntil: number): void {
    const streaks = isShared ? this.#shared : this.#private;
    const key = isShared ? ofUrl(state) : ofClient(state, ofUrl(state));
    const streak = streaks.get(key);
    if (streak) {
      streak.wanted -= 1;
      streak.freshUntil = freshUntil;
      return;
    }
    if (streaks.size >= MAX_STREAKS) streaks.clear();
    streaks.set(key, { wanted: HITS_TO_TRUST[isShared ? 'shared' : 'private'] - 1, freshUntil });
  }

  noteMiss(state: RequestState): void {
    const url = ofUrl(state);
    this.#shared.delete(url);
    this.#private.delete(ofClient(state, url));
  }

  /** After an invalidation, a crowd that nobody watched could not share one run of the handler. */
  forget(after: 'invalidate' | 'clear' | 'track'): void {
    this.#shared.clear();
    if (after === 'clear') this.#private.clear();
  }
}
