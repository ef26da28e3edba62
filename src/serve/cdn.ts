import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import vary from 'vary';
import { forbidSharing, setSharedLifetime } from '../cdn/cache-control.js';
import type { CdnKeys } from '../cdn/keys.js';
import type { Purges } from '../cdn/purge.js';
import type { CdnSettings } from '../config/cdn.js';
import type { EntryHead } from '../entries/entry.js';
import { messageOf, type Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import { subscribe } from '../http/interceptor.js';
import { fieldsOf, listOf, ownHeader, type ResponseHead } from '../http/response.js';
import type { Policy } from '../request/policy.js';
import type { RequestState } from '../request/state.js';
import type { Candidate } from './candidate.js';
import { ALWAYS_KEYED, varianceOf } from './cdn-vary.js';
import type { Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';

/** A response may reach the CDN after a purge that was sent later. */
const IN_FLIGHT_MS = 1000;
const NOTICE_MS = 600_000;

/** An entry, or what a live response is about to be stored as. */
type Offer = ResponseHead & Pick<EntryHead, 'variant' | 'storedAt' | 'freshUntil'>;

export interface CdnHeadersParts {
  cdn: CdnSettings;
  purges: Purges;
  subjects: Subjects;
  problems: Problems;
  log: Log;
  now: () => number;
}

const capitalised = (name: string) => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());

/** On a route with `cdn: true`: gives an entry its keys and a shared lifetime, and all else `private`. */
export class CdnHeaders {
  readonly #keys: CdnKeys;
  /** For each request on such a route: what marks its response for the CDN, or else returns false. */
  readonly #marks = new WeakMap<RequestState, () => boolean>();
  readonly #shared = new WeakSet<RequestState>();

  constructor(private readonly parts: CdnHeadersParts) {
    this.#keys = parts.purges.keys;
  }

  /** Before any middleware, so as to see the head last: a session sets its cookie as the head leaves. */
  watch(state: RequestState): void {
    if (state.run || state.readMethod !== 'GET') return;
    const res = state.rawResponse;
    subscribe(res, {
      isActive: () => this.#marks.has(state) && !state.exempt,
      onHead: () => (this.#marks.get(state)?.() ? this.#shared.add(state) : forbidSharing(res)),
    });
  }

  /** The request has reached a target. Of two, the later one decides. */
  enter(state: RequestState, policy: Policy): void {
    if (policy.cdn) this.#marks.set(state, () => false);
    else this.#marks.delete(state);
  }

  /** Call before the head is sent. */
  offer(target: TargetRequest, offer: Offer, lateTags: readonly string[]): void {
    const { state } = target;
    if (!this.#marks.has(state)) return;
    // A CDN would pass what only this client may see, such as a route behind auth, on to everyone.
    if (!state.unwatched(() => this.parts.subjects.mayFill(target))) return;
    this.#marks.set(state, () => state.unwatched(() => this.#mark(target, offer, lateTags)));
  }

  /** For a live response that is about to be stored. `judge` gives it, unless it is refused. */
  offerLive(target: TargetRequest, judge: () => Candidate | undefined): void {
    const { policy, state } = target;
    const knowsTags = policy.tagsFrom.length === 0 && !state.tagsEntities && !state.scope;
    if (!policy.cdn || !knowsTags || state.run || state.res.headersSent) return;
    try {
      const candidate = judge();
      const lifetime = candidate && candidate.head.status < 400 && candidate.lifetime();
      if (!lifetime) return;
      const offer = { ...candidate.head, ...lifetime, variant: candidate.variant() };
      this.offer(target, offer, [...(state.lateTags ?? [])]);
      // The CDN's copy lacks a tag that comes after its head.
      state.onTag = () => void this.retract(target);
    } catch {
      // The fill meets the same fault, and reports it.
    }
  }

  /** For a live response that was not stored after all, as when an invalidation overtook it. */
  retract(target: TargetRequest): Promise<void> {
    return this.#purgeUrl(target, () => this.#shared.has(target.state));
  }

  /** For an entry that has proved wrong, and that earlier hits may have given to the CDN. */
  purge(target: TargetRequest): Promise<void> {
    return this.#purgeUrl(target, () => true);
  }

  async #purgeUrl({ state, subject, route }: TargetRequest, isDue: () => boolean): Promise<void> {
    if (!subject || !this.#marks.has(state)) return;
    const { log } = this.parts;
    for (const pause of [0, IN_FLIGHT_MS]) {
      await sleep(pause, undefined, { ref: false });
      if (!isDue()) continue;
      await this.parts.purges.send([this.#keys.url(subject.url)]).catch((error: unknown) => {
        const message = `the CDN may hold an outdated response of ${route}: ${messageOf(error)}.`;
        log.write('error', 'cdn retract', message, { route });
      });
    }
  }

  #mark(target: TargetRequest, offer: Offer, lateTags: readonly string[]): boolean {
    const { cdn, now } = this.parts;
    const { subject } = target;
    const { status, storedAt, freshUntil } = offer;
    const res = target.state.rawResponse;
    if (!subject || status >= 400 || ![status, 304].includes(res.statusCode)) return false;
    if (res.hasHeader('set-cookie') || now() >= freshUntil) return false;

    const names = this.#varyOf(target, offer, res);
    if (!names) return false;
    const own = listOf(res.getHeader(cdn.header));
    const keys = [...own, ...this.#keys.ofEntry(subject, lateTags)].join(cdn.separator);
    if (keys.length > cdn.maxHeaderSize) {
      const why = `its keys take more than ${cdn.maxHeaderSize} bytes`;
      this.#explain(target, why, 'Give it fewer or shorter tags.');
      return false;
    }
    // The CDN takes Age from this, and Age starts at what the handler gave.
    const given = Number(ownHeader(offer, 'age')) || 0;
    if (!setSharedLifetime(res, Math.floor(given + (freshUntil - storedAt) / 1000))) return false;
    res.setHeader(cdn.header, keys);
    vary(res, [...ALWAYS_KEYED, ...names].map(capitalised));
    return true;
  }

  /** Undefined if the CDN would give the response to requests that it is not for. */
  #varyOf(target: TargetRequest, { variant }: Offer, res: ServerResponse): string[] | undefined {
    const variance = varianceOf(target, variant);
    const cure = 'Put what it depends on in the URL, or take "cdn" off the route.';
    if (variance.kind === 'hidden') {
      this.#explain(target, `it depends on ${variance.what}`, cure);
      return undefined;
    }
    if (this.parts.cdn.vary) return variance.names;
    const declared = fieldsOf(res.getHeader('vary'));
    const ignored = [...variance.names, ...declared].find((one) => !/^accept-encoding$/i.test(one));
    if (ignored === undefined) return variance.names;
    this.#explain(target, `it depends on the header "${ignored}", and the CDN ignores Vary`, cure);
    return undefined;
  }

  #explain({ route }: TargetRequest, why: string, cure: string): void {
    const message = `A response of ${route} was kept from the CDN, because ${why}.`;
    const problem = { code: 'not-on-cdn', level: 'warning', route, message, cure } as const;
    this.parts.problems.raise(`cdn ${route}`, problem, NOTICE_MS);
  }
}
