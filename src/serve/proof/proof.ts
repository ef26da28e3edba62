import { ignoredAt } from '../../config/ignored-differences.js';
import type { Settings } from '../../config/settings.js';
import type { Entries, Found, Hit } from '../../entries/entries.js';
import type { Entry } from '../../entries/entry.js';
import { fillPlaceholders } from '../../entries/placeholders.js';
import type { Events } from '../../events/events.js';
import type { Comparisons } from '../../monitor/comparisons.js';
import { reportFault } from '../../request/faults.js';
import { isNote } from '../async.js';
import type { CdnHeaders } from '../cdn.js';
import { served, type Hits } from '../hit.js';
import type { Lookup } from '../lookup.js';
import { reasonOf, type Misses } from '../miss.js';
import { markValues } from '../replacers.js';
import type { Keyed } from '../subject.js';
import type { TargetRequest } from '../target-request.js';
import { differencesOf } from './differences.js';
import { captureLive, type LiveResponse } from './live-response.js';

/** Comparisons under way in one process. Each holds two bodies. */
const MAX_COMPARING = 256;

export interface ProofParts {
  settings: Pick<Settings, 'mode' | 'verify' | 'ignoreDifferences' | 'maxSize'>;
  entries: Pick<Entries, 'remove'>;
  hits: Pick<Hits, 'noteUse'>;
  misses: Pick<Misses, 'report'>;
  comparisons: Comparisons;
  cdn: Pick<CdnHeaders, 'purge'> | undefined;
  events: Events;
  now: () => number;
}

type Values = Map<string, string>;
type Live = Promise<LiveResponse | undefined>;

/** Planted, so that the handler writes the very values that a hit would have had. */
function replacerValues({ policy, state }: TargetRequest): Values {
  return new Map(markValues(policy.caching?.replacers ?? [], state, false)?.texts);
}

const canReplay = ({ head }: Entry, values: Values) =>
  !isNote(head) && (head.holes ?? []).every(([, name]) => values.has(name));

/** Shadow mode and `verify`: the handler answers in place of an entry, and the two are compared. */
export class Proof {
  readonly #shadow: boolean;
  readonly #reason: 'shadow' | 'verify';
  #comparing = 0;

  constructor(private readonly parts: ProofParts) {
    this.#shadow = parts.settings.mode === 'shadow';
    this.#reason = this.#shadow ? 'shadow' : 'verify';
  }

  /** Whether what was found is to be compared with a live answer, and not sent. */
  wants(found: Found): boolean {
    if (found.kind !== 'hit')
      return this.#shadow && found.kind === 'miss' && found.cause === 'running';
    if (this.#shadow) return true;
    const { entry, first, waitedMs } = found;
    const { verify } = this.parts.settings;
    // Whoever has waited or polled for this run is not made to wait for a second.
    const hasWaited = waitedMs !== undefined || (first && entry.head.awaited === true);
    return verify > 0 && !hasWaited && this.#comparing < MAX_COMPARING && Math.random() < verify;
  }

  /** Before the handler runs. False if the entry could not have been used after all. */
  check(target: TargetRequest, keyed: Keyed, found: Found, lookup: Lookup): boolean {
    if (found.kind !== 'hit') {
      const joins = lookup.mayWait(target, keyed);
      if (joins) this.#checkBeside(target, () => lookup.ask(target, keyed, true));
      return joins;
    }
    const values = replacerValues(target);
    if (!canReplay(found.entry, values)) return false;
    this.#hold(target, (live) => this.#compare(target, found, values, live));
    return true;
  }

  /** For a request that would have joined a running handler: `join` waits, and the client does not. */
  #checkBeside(target: TargetRequest, join: () => Promise<Found>): void {
    const { misses } = this.parts;
    const values = replacerValues(target);
    this.#hold(target, async (live) => {
      const found = await join().catch(() => undefined);
      if (found?.kind === 'hit' && canReplay(found.entry, values))
        return this.#compare(target, found, values, live);
      // Its handler began before this claim, so it cannot fill it.
      if (found?.kind === 'claimed') void found.claim.release('changed');
      misses.report(target, found ? reasonOf(found) : 'store-unavailable');
    });
  }

  #hold(target: TargetRequest, work: (live: Live | undefined) => Promise<void>): void {
    const { settings, events } = this.parts;
    const { state, route } = target;
    target.setStatus(`fwd=bypass; detail=${this.#reason}`);
    const live = this.#comparing < MAX_COMPARING ? captureLive(state, settings.maxSize) : undefined;
    if (live) this.#comparing += 1;
    void work(live)
      .catch((error: unknown) => reportFault(events, route, error, state.received))
      .then(() => live)
      .then(() => live && (this.#comparing -= 1));
  }

  async #compare(target: TargetRequest, hit: Hit, values: Values, coming?: Live): Promise<void> {
    const { settings, entries, hits, comparisons, cdn, events, now } = this.parts;
    const { route } = target;
    const { head, body } = hit.entry;
    const ageMs = Math.max(0, Math.round(now() - head.storedAt));
    const use = served(target, hit, this.#reason);
    events.emit('withheld', use);
    hits.noteUse(target, hit, now());

    const live = await coming;
    if (!live) return;
    const whole = head.holes ? fillPlaceholders(body, head.holes, values) : body;
    const found = differencesOf(head, whole, live, ignoredAt(settings.ignoreDifferences, route));
    const always = comparisons.note(route, found, live.body !== 'not-sent');
    if (!found) return;
    // A handler that fails shows nothing about the entry, which may yet have to stand in for it.
    const { status } = live.head;
    const failed = status >= 500 || status === 408 || status === 429;
    if (!this.#shadow && !failed) {
      // In this order, or the CDN would fetch the entry again.
      await entries.remove(hit).finally(() => void cdn?.purge(target));
    }
    const { rule, target: position, chained, path, reason } = use;
    const about = { rule, target: position, chained, route, path, reason };
    events.emit('mismatch', { ...about, ageMs, ...found, always });
  }
}
