// What a lookup comes to. redis/lua/entries.ts is its twin, and one table of tests holds both.
import { LINGER_MS, stampsAgree } from './store.js';
import type { Lookup, MissCause, NewEntry } from './store.js';

/** What a store knows of an entry without opening it. */
export interface EntryState extends Pick<
  NewEntry,
  'digest' | 'freshUntil' | 'usableUntil' | 'once' | 'awaited'
> {
  id: string;
  stamp: string;
  unread: boolean;
  /** Requests joined its claim. */
  waited: boolean;
  expiresAt: number;
}

export interface Running {
  kind: 'claim';
  id: string;
  stamp: string;
  waited: boolean;
  expiresAt: number;
}

/** A client's request was answered at this time, live or from the entry. */
export interface Mark {
  kind: 'live' | 'used';
  at: number;
  expiresAt: number;
}

/** All that is stored under one key and has not expired. */
export interface KeyState<Entry extends EntryState = EntryState> {
  entry: Entry | undefined;
  held: Running | Mark | undefined;
}

export interface CurrentVersions {
  stamp: string;
  /** The time of the latest invalidation among them. */
  invalidatedAt: number;
}

export type Verdict<Entry> =
  | { kind: 'hit'; entry: Entry; first: boolean }
  | { kind: 'running'; claim: string }
  | { kind: 'claimed'; cause: MissCause; claim: Running; expired: Entry | undefined }
  | { kind: 'miss'; cause: MissCause };

/** The verdict, and the key's next state. A part that does not change is the same object. */
export interface Decision<Entry extends EntryState> extends KeyState<Entry> {
  verdict: Verdict<Entry>;
}

export function decide<Entry extends EntryState>(
  state: KeyState<Entry>,
  lookup: Lookup,
  { stamp, invalidatedAt }: CurrentVersions,
  now: number,
  fenceMs: number,
): Decision<Entry> {
  const { intent } = lookup;
  const { held } = state;
  const judged = state.entry ? judge(state.entry, lookup, stamp, now) : 'absent';
  if (state.entry && judged === 'hit') {
    const first = state.entry.unread && intent !== 'peek';
    const next = first ? afterFirstUse(state, now, now + lookup.markTtl) : state;
    return {
      entry: next.entry,
      held: next.held,
      verdict: { kind: 'hit', entry: state.entry, first },
    };
  }

  const entry = judged === 'invalidated' ? undefined : state.entry;
  const miss = (cause: MissCause, next = held): Decision<Entry> => ({
    entry,
    held: next,
    verdict: { kind: 'miss', cause },
  });
  if (judged === 'present') return miss(judged);
  if (held?.kind === 'claim' && stampsAgree(held.stamp, stamp)) {
    const next = held.waited || intent === 'prefetch' ? held : { ...held, waited: true };
    return { entry, held: next, verdict: { kind: 'running', claim: held.id } };
  }

  const cause = judged === 'absent' && held?.kind === 'used' ? 'used' : (judged as MissCause);
  const fenced = invalidatedAt > lookup.startedAt || now - lookup.startedAt > fenceMs;
  if (intent === 'peek') return miss(cause);
  if (intent === 'prefetch') {
    const marked = held && held.kind !== 'claim' && held.at > (lookup.triggeredAt ?? Infinity);
    if (marked || fenced) return miss(marked ? 'overtaken' : 'invalidated');
  }
  if (intent === 'take' || fenced) {
    return miss(cause, { kind: 'live', at: now, expiresAt: now + lookup.markTtl });
  }
  const expiresAt = now + lookup.lease;
  const claim: Running = { kind: 'claim', id: lookup.id, stamp, waited: false, expiresAt };
  const expired = cause === 'expired' ? entry : undefined;
  return { entry, held: claim, verdict: { kind: 'claimed', cause, claim, expired } };
}

function judge(entry: EntryState, lookup: Lookup, stamp: string, now: number): MissCause | 'hit' {
  const pending = entry.freshUntil === 0;
  const awaited = entry.awaited && entry.unread;
  if (!stampsAgree(entry.stamp, stamp)) return pending || awaited ? 'pending' : 'invalidated';
  if (lookup.joined === entry.id) return 'hit';
  if (entry.once && !entry.unread) return 'used';
  if (lookup.intent === 'prefetch') {
    return now < entry.freshUntil && entry.id !== lookup.replaces ? 'present' : 'expired';
  }
  if (now < entry.usableUntil || awaited) return 'hit';
  return pending ? 'pending' : 'expired';
}

/** A single-use entry goes at its first hit, or a moment later if others joined its claim. */
export function afterFirstUse<Entry extends EntryState>(
  { entry, held }: KeyState<Entry>,
  at: number,
  markedUntil: number,
): KeyState<Entry> {
  if (!entry?.once) return { entry: entry && { ...entry, unread: false }, held };
  const running = held?.kind === 'claim' && held.expiresAt > at;
  return {
    entry: entry.waited ? { ...entry, unread: false, expiresAt: at + LINGER_MS } : undefined,
    held: running ? held : { kind: 'used', at, expiresAt: markedUntil },
  };
}

/** The state of the entry that fulfils a claim. */
export function entryStateOf(entry: NewEntry, claim: Running, now: number): EntryState {
  const { digest, freshUntil, usableUntil, once, awaited } = entry;
  const { id, stamp, waited } = claim;
  const expiresAt = now + entry.ttl;
  return {
    id,
    stamp,
    digest,
    freshUntil,
    usableUntil,
    once,
    awaited,
    waited,
    unread: true,
    expiresAt,
  };
}
