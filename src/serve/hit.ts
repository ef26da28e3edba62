import type { Hit } from '../entries/entries.js';
import type { Entry } from '../entries/entry.js';
import type { Events } from '../events/events.js';
import { setCacheStatus, setFinalCacheStatus } from '../http/cache-status.js';
import { notModified } from '../http/conditional.js';
import { applyHead, sendBody } from '../http/replay.js';
import { ownHeader } from '../http/response.js';
import type { MissWatch } from '../monitor/miss-watch.js';
import type { ExpectedHits } from '../request/expected-hits.js';
import type { RequestState } from '../request/state.js';
import type { Background } from './background.js';
import type { CdnHeaders } from './cdn.js';
import { isDue } from './lifetime.js';
import { personalise } from './replacers.js';
import type { TargetRequest } from './target-request.js';

export interface HitsParts {
  events: Events;
  missWatch: MissWatch;
  expectedHits: ExpectedHits;
  background: Background;
  cdn: CdnHeaders | undefined;
  now: () => number;
  /** Stands in for a `trigger()` that the hit keeps the request from reaching. */
  onHit: (state: RequestState) => void;
  onFirstUse: (state: RequestState, rule: string) => void;
}

export function served<Reason extends string>(
  { route, state }: TargetRequest,
  { entry, first, waitedMs = 0 }: Pick<Hit, 'entry' | 'first' | 'waitedMs'>,
  reason: Reason,
) {
  const {
    rule,
    target,
    item,
    overShare,
    chained,
    handlerMs,
    storedAt,
    usableUntil: expiresAt,
  } = entry.head;
  const { path } = state;
  const savedMs = Math.max(0, handlerMs - waitedMs);
  return {
    rule,
    target,
    item,
    overShare,
    chained,
    route,
    path,
    reason,
    handlerMs,
    savedMs,
    // An entry that stands in for a failure has spared nothing.
    savedQueries: waitedMs === Infinity ? undefined : entry.head.queries,
    first,
    storedAt,
    expiresAt,
  };
}

/** RFC 9211 marks a stale response by a negative ttl. */
const staleStatus = ({ head }: Entry, now: number) =>
  `ttl=${Math.min(-1, Math.floor((head.freshUntil - now) / 1000))}`;

/** The stored validators were for another request's values. */
function renewValidators(state: RequestState, body: Buffer): void {
  const { res } = state;
  res.removeHeader('Last-Modified');
  const etag = res.hasHeader('ETag') && state.etagOf?.(body);
  if (etag) res.setHeader('ETag', etag);
  else res.removeHeader('ETag');
}

const replayListeners = new WeakMap<RequestState, (body: Buffer) => void>();

/** Tells of the body of the entry that answers a request, also where a HEAD or a 304 sends none. */
export function onReplay(state: RequestState, listener: (body: Buffer) => void): void {
  replayListeners.set(state, listener);
}

/** False, with nothing sent, if a replacer has no value for this request. */
function replay(
  { policy, state }: TargetRequest,
  entry: Entry,
  status: string,
  now: number,
): boolean {
  const { res, raw, rawResponse } = state;
  const { head } = entry;
  const body = personalise(entry, policy.caching?.replacers ?? [], state);
  if (!body) return false;
  state.fromEntry = true;
  if (state.trigger?.tap) state.trigger.tap.whole = body;
  replayListeners.get(state)?.(body);

  applyHead(res, head);
  if (head.holes) renewValidators(state, body);
  // RFC 9111, section 4.2.3: the time here adds to the age that the handler gave.
  const given = Number(ownHeader(head, 'age')) || 0;
  res.setHeader('Age', given + Math.max(0, Math.floor((now - head.storedAt) / 1000)));
  if (res === rawResponse) setFinalCacheStatus(res, status);
  else setCacheStatus(rawResponse, status);
  if (notModified(raw, res)) res.end();
  // A framework's reply drops the body of a 204 or a HEAD itself, after its hooks have seen it.
  else if (res !== rawResponse) sendBody(res, head, body);
  else if (res.statusCode === 204) res.end();
  else if (raw.method !== 'HEAD') sendBody(res, head, body);
  else rawResponse.setHeader('Content-Length', body.length).end();
  return true;
}

/** Answers requests from entries. */
export class Hits {
  constructor(private readonly parts: HitsParts) {}

  /** False if the entry could not be used after all. */
  send(target: TargetRequest, hit: Hit): boolean {
    const { events, expectedHits, onHit } = this.parts;
    const { caching, shared, cdn } = target.policy;
    const { entry, waitedMs } = hit;
    const now = this.parts.now();
    const stale = caching !== undefined && now >= entry.head.freshUntil;
    const joined = waitedMs !== undefined;
    const status = joined
      ? 'fwd=miss; collapsed'
      : stale
        ? `hit; ${staleStatus(entry, now)}`
        : 'hit';
    if (target.triggers) onHit(target.state);
    this.parts.cdn?.offer(target, entry.head, entry.head.late?.tags ?? []);
    if (!replay(target, entry, status, now)) return false;

    if (joined) events.emit('joined', served(target, hit, 'running'));
    else events.emit('hit', served(target, hit, stale ? 'stale' : 'fresh'));
    this.noteUse(target, hit, now);
    // The guess knows nothing of bodies, and a provisional entry cannot be offered to a CDN.
    if (caching && !cdn && !target.body && target.sender.watched)
      expectedHits.noteHit(target.state, Boolean(shared), entry.head.freshUntil);
    return true;
  }

  /** Sends an entry that is yet to be used, so nothing is counted. */
  lend(target: TargetRequest, entry: Entry): boolean {
    return replay(target, entry, 'hit', this.parts.now());
  }

  /** What follows from an entry's use, also where the handler answers in its place. */
  noteUse(target: TargetRequest, { entry, first }: Hit, now: number): void {
    const { missWatch, background, onFirstUse } = this.parts;
    const { caching } = target.policy;
    if (first && entry.head.rule !== undefined) onFirstUse(target.state, entry.head.rule);
    missWatch.served(entry.head);
    if (caching?.async) background.pollers.noteSteady(target);
    if (caching && isDue(entry.head, now, caching)) background.refresh(target, entry);
  }

  /** Sends an expired entry in place of the handler's failure. */
  sendStale(target: TargetRequest, entry: Entry, failure: number): boolean {
    const now = this.parts.now();
    const status = `fwd=stale; fwd-status=${failure}; ${staleStatus(entry, now)}; detail=stale-if-error`;
    if (!replay(target, entry, status, now)) return false;
    const hit = { entry, first: false, waitedMs: Infinity };
    this.parts.events.emit('hit', served(target, hit, 'stale-if-error'));
    return true;
  }
}
