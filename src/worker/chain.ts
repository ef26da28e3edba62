import { kindOf } from '../entries/header-kinds.js';
import type { Events } from '../events/events.js';
import { messageOf } from '../events/log.js';
import { canonicalUrl } from '../http/url.js';
import type { Caller, Job } from '../jobs/job.js';
import type { PrefetchRequest, Started, Wanted } from '../jobs/run.js';
import type { Phase, TriggerSample } from '../rules/index.js';
import type { Planner } from './planner.js';
import type { Prefetcher } from './prefetcher.js';

export interface ChainParts {
  planner: Planner;
  prefetcher: Prefetcher;
  events: Events;
  settings: { deadline: number; maxTargets: number };
  now: () => number;
}

type Origin = Pick<PrefetchRequest, 'caller' | 'queuedAt'> & Pick<Started, 'parent' | 'phase'>;

type Identity = Pick<Wanted, 'method' | 'url' | 'body' | 'headers' | 'cookies'>;

const identityOf = ({ method = 'GET', url, body, headers = {}, cookies = {} }: Identity) =>
  JSON.stringify([method, canonicalUrl(url), body?.text, headers, cookies]);

/** A token that a rule gave a prefetch is the client's from then on. */
function callerAfter({ caller, headers = {}, cookies = {}, learned }: PrefetchRequest): Caller {
  const kept = Object.entries(headers).filter(
    ([name]) => learned || !['custom', 'single-use'].includes(kindOf(name)),
  );
  const added = Object.entries(cookies).map(([name, value]) => ({ name, value, path: '/' }));
  return {
    ...caller,
    headers: { ...caller.headers, ...Object.fromEntries(kept) },
    cookieChanges: [...caller.cookieChanges, ...added],
  };
}

/**
 * The prefetches of one job, and those that follow from them. A chain stays in the worker that began
 * it, so it pays for no further trip through the queue, and one count bounds all of it.
 */
export class Chain {
  /** All that have been started, in order. */
  readonly started: Started[] = [];
  /** Hears of each that is started from now on. */
  readonly onStart: ((started: Started) => void)[] = [];
  readonly #seen = new Set<string>();
  readonly #pending: Promise<unknown>[] = [];
  /** How many of `started` are in `#seen`. */
  #named = 0;
  #left: number;

  constructor(
    private readonly parts: ChainParts,
    private readonly job: Job,
  ) {
    this.#left = job.budget ?? parts.settings.maxTargets;
    if (job.from !== undefined) this.#seen.add(identityOf({ url: job.from }));
  }

  start(wanted: Wanted[]): void {
    const { caller, queuedAt, work } = this.job;
    const isEarly = work.kind === 'early' || (work.kind === 'rules' && work.phase === 'early');
    const phase = isEarly ? 'early' : 'late';
    for (const one of wanted) this.#run(one, { caller, queuedAt, parent: undefined, phase });
  }

  /** Resolves when the whole chain is over. */
  async settled(): Promise<void> {
    // The list grows meanwhile.
    for (const pending of this.#pending) await pending;
  }

  #run(one: Wanted, { caller, queuedAt, parent, phase }: Origin): void {
    const { prefetcher, settings, now } = this.parts;
    const request = Object.assign(one, {
      caller,
      queuedAt,
      expiresAt: queuedAt + settings.deadline,
      traced: this.job.trail !== undefined,
      early: parent ? parent.early : phase === 'early',
      client: this.job.client,
      overShare: this.job.overShare,
    });
    this.#left -= 1;
    if (one.follow) this.#listen(request);
    const started: Started = { request, outcome: prefetcher.run(request), parent, phase };
    this.started.push(started);
    this.#pending.push(started.outcome.then(() => (started.endedAt = now())));
    for (const listener of this.onStart) listener(started);
  }

  #listen(parent: PrefetchRequest): void {
    parent.onPhase = (phase, sample, since) => {
      const following = this.#follow(parent, phase, sample, since).catch((error: unknown) => {
        const { rule, route } = parent;
        this.parts.events.emit('failed', {
          rule,
          route,
          stage: 'job',
          reason: 'error',
          detail: messageOf(error),
        });
      });
      this.#pending.push(following);
    };
  }

  async #follow(
    parent: PrefetchRequest,
    phase: Phase,
    sample: TriggerSample,
    since: number,
  ): Promise<void> {
    const { planner, events, now } = this.parts;
    const caller = callerAfter(parent);
    const next = await planner.follow(parent, caller, phase, sample);
    for (const { request } of this.started.slice(this.#named)) this.#seen.add(identityOf(request));
    this.#named = this.started.length;
    const queuedAt = now();
    const most = (parent.follow ?? 0) - 1;
    for (const one of next) {
      if (this.#seen.has(identityOf(one))) continue;
      const { rule, target, route } = one;
      if (this.#left <= 0) {
        const detail = 'its chain has started as many prefetches as "maxTargets" allows';
        return events.emit('skipped', {
          rule,
          target,
          route,
          chained: true,
          reason: 'max-targets',
          detail,
        });
      }
      one.follow = Math.min(most, one.follow ?? most);
      one.chained = true;
      // Whatever the client has asked for since its trigger needs no prefetch.
      one.triggeredAt = parent.triggeredAt;
      // A write since the parent began stops this one, and so the rest.
      one.since = since;
      this.#run(one, { caller, queuedAt, parent, phase });
    }
  }
}
