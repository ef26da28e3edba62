import type { Backend } from '../backends/index.js';
import { hasWorkers } from '../config/backend.js';
import type { Keyring } from '../entries/keyring.js';
import type { Settings } from '../config/settings.js';
import { within } from '../config/timing.js';
import type { Events } from '../events/events.js';
import type { Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import type { Rulebook } from '../rules/index.js';
import { Clearings } from './clearings.js';
import { countEvents } from './count.js';
import { History, type Waiting } from './history.js';
import { BEAT_MS, Presence, type Report, type Roll } from './presence.js';
import { diagnose, problem } from './diagnose.js';
import { newestOf, Recent } from './recent.js';
import { capacityOf, summarise } from './summary.js';
import { Tally, type Label } from './tally.js';
import { summariseDelivery } from './delivery-summary.js';
import { summariseQueries, summariseReuse, summariseTrack } from './track-summary.js';
import { Troubles } from './troubles.js';
import type { Stats } from './types.js';

const PATIENCE_MS = 1500;
/** Beats between looks at the other processes, and between sweeps of the history. */
const LOOK_EVERY = 10;
/** A process that has not been scraped for this long no longer speaks for the queue. */
const SCRAPE_MS = 150_000;
const NOBODY: Roll = { reports: [], strangers: 0, recent: [] };
const EMPTY_QUEUE = { waiting: 0, running: 0, oldestMs: 0 };

export interface MonitorParts {
  settings: Settings;
  rules: Rulebook;
  keyring: Keyring;
  events: Events;
  log: Log;
  problems: Problems;
  backend: Backend;
  /** A process without an app, such as a command, only looks on. */
  state(): {
    attached: boolean;
    worker: boolean;
    needsWorker: boolean;
    throttled: Label[];
    capacity: Report['capacity'];
  };
}

/** Keeps this process's figures, shares them, and adds up those of all. None of it is on a request's path. */
export class Monitor {
  readonly tally: Tally;
  readonly recent: Recent;
  readonly clearings: Clearings;
  readonly #history: History;
  readonly #troubles: Troubles;
  readonly #presence: Presence;
  readonly #timer = setInterval(() => void this.#beat(), BEAT_MS).unref();
  readonly #now = () => this.parts.backend.store.now();
  #beats = 0;
  /** As of the last report, where this process has a queue of its own. */
  #ownQueue: Stats['queue'] | undefined;
  #scraped: { since: number; last: number } | undefined;
  #closed = false;

  constructor(private readonly parts: MonitorParts) {
    const { backend, keyring, events } = parts;
    this.tally = new Tally(backend.ledger, keyring);
    this.#history = new History(backend.ledger, this.#now);
    const isShared = parts.settings.backend !== 'embedded';
    this.clearings = new Clearings(isShared, this.tally, this.#history, this.#now);
    this.recent = new Recent(events, this.#now);
    this.#troubles = new Troubles(events, this.#now);
    this.#presence = new Presence(backend.ledger, keyring, this.#now);
    countEvents(events, this.tally, this.#history, parts.settings.mode === 'shadow');
  }

  /** The store is shared, but each process runs its own jobs. */
  get #hasOwnQueue(): boolean {
    const { backend, queueRedis } = this.parts.settings;
    return backend !== 'embedded' && !hasWorkers(backend, queueRedis);
  }

  get report(): Report {
    const { worker, needsWorker, throttled, attached, capacity } = this.parts.state();
    const scraped = this.#scraped && this.#now() - this.#scraped.last < SCRAPE_MS;
    return {
      id: this.#presence.id,
      worker,
      needsWorker,
      capacity,
      shadow: this.parts.settings.mode === 'shadow',
      debug: this.parts.settings.debug,
      breakerOpen: this.parts.backend.guard?.tripped ?? false,
      rules: this.parts.rules.fingerprint,
      version: attached ? (this.parts.settings.version ?? '') : undefined,
      throttled: throttled.slice(0, 200),
      troubles: this.#troubles.lasting,
      problems: this.parts.problems.open,
      chains: this.recent.chains,
      queue: this.#ownQueue,
      overloadedAt: this.#troubles.overloadedAt,
      scrapedSince: scraped ? this.#scraped?.since : undefined,
    };
  }

  /** Never rejects. */
  async flush(): Promise<void> {
    await Promise.all([this.tally.flush(), this.#history.flush(), this.clearings.settleRoutes()]);
  }

  /** Never rejects. */
  async announce(): Promise<void> {
    if (this.#closed || !this.parts.state().attached || !this.parts.backend.queue.connected) return;
    if (this.#hasOwnQueue) this.#ownQueue = await this.#queue();
    await this.#presence.announce(this.report, this.recent.takeChanged()).catch(() => undefined);
  }

  /** With the back end out of reach it gives what this process knows, and says so. */
  async stats(): Promise<Stats> {
    const { settings, rules, backend, problems } = this.parts;
    this.clearings.settleEntries();
    const reading =
      backend.queue.connected &&
      Promise.all([
        this.tally.shared(),
        this.clearings.settleRoutes().then(() => this.#history.read()),
        this.#presence.others(),
        this.#queue(),
      ]);
    const shared = reading && (await within(PATIENCE_MS, reading).catch(() => false as const));
    const own = () => new Map(this.tally.own().map((row, index) => [String(index), row]));
    const [rows, history, others, queue] = shared || [
      own(),
      { waiting: new Map<string, Waiting>(), timelines: [] },
      NOBODY,
      EMPTY_QUEUE,
    ];

    const reports = [...others.reports, ...(this.parts.state().attached ? [this.report] : [])];
    const hasRepeats =
      shared !== false &&
      !reports.some(({ worker }) => worker) &&
      (await within(PATIENCE_MS, backend.schedules.ids()).catch(() => [])).length > 0;
    const summary = summarise(
      rows,
      history.waiting,
      rules,
      reports.flatMap(({ throttled }) => throttled),
    );
    return {
      at: Math.round(this.#now()),
      backend: settings.backend,
      mode: reports.some(({ shadow }) => shadow) ? 'shadow' : 'live',
      debug: reports.some(({ debug }) => debug),
      problems: diagnose(
        { ...others, reports },
        problems.open,
        {
          backend: settings.backend,
          reachable: shared !== false,
          ownQueues: this.#hasOwnQueue,
          hasRepeats,
        },
        this.#now(),
      ),
      ...summary,
      ...summariseQueries([...rows.values()]),
      ...summariseReuse([...rows.values()]),
      ...summariseDelivery([...rows.values()]),
      ...summariseTrack(rows.values(), settings.track?.ignore),
      ...capacityOf(reports, summary.totals),
      queue: withOthers(queue, others),
      processes: reports.length,
      workers: reports.filter(({ worker }) => worker).length,
      breaker: reports.some(({ breakerOpen }) => breakerOpen) ? 'open' : 'closed',
      ...newestOf(
        [...others.recent, ...this.recent.events],
        reports.flatMap(({ chains = [] }) => chains),
      ),
      timelines: history.timelines,
    };
  }

  /**
   * For a scrape. The queue is everyone's, so only the process that has been scraped the longest is
   * given it, and a sum over all processes counts it once.
   */
  async queueForScrape(): Promise<Stats['queue'] | undefined> {
    const now = this.#now();
    const since = this.report.scrapedSince ?? now;
    this.#scraped = { since, last: now };
    if (!this.parts.backend.queue.connected) return undefined;
    const reading = Promise.all([this.#presence.others(), this.#queue(), this.announce()]);
    const [others, queue] = (await within(PATIENCE_MS, reading).catch(() => undefined)) ?? [];
    const senior = ({ id, scrapedSince = Infinity }: Report) =>
      scrapedSince < since || (scrapedSince === since && id < this.#presence.id);
    return !others || !queue || others.reports.some(senior) ? undefined : withOthers(queue, others);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    if (!this.parts.backend.queue.connected) return;
    await within(1000, Promise.all([this.flush(), this.#presence.leave()])).catch(() => undefined);
  }

  async #queue(): Promise<Stats['queue']> {
    const { waiting, running, oldestExpiresAt } = await this.parts.backend.queue.depth();
    const queuedAt = (oldestExpiresAt ?? Infinity) - this.parts.settings.deadline;
    return { waiting, running, oldestMs: Math.max(0, Math.round(this.#now() - queuedAt)) };
  }

  async #beat(): Promise<void> {
    const beat = ++this.#beats;
    await this.announce();
    if (this.#closed || !this.parts.backend.queue.connected) return;
    if (beat % LOOK_EVERY === 0) {
      this.clearings.settleEntries();
      await this.#history.read().catch(() => undefined);
    }
    if (beat % LOOK_EVERY !== 2 || !this.parts.state().attached) return;
    const { strangers } = await this.#presence.others().catch(() => NOBODY);
    const { message, cure } = problem('secrets-differ');
    if (strangers > 0) this.parts.log.write('error', 'secrets differ', `${message} ${cure}`);
  }
}

const withOthers = (own: Stats['queue'], { reports }: Roll) =>
  reports.reduce(
    (sum, { queue = EMPTY_QUEUE }) => ({
      waiting: sum.waiting + queue.waiting,
      running: sum.running + queue.running,
      oldestMs: Math.max(sum.oldestMs, queue.oldestMs),
    }),
    own,
  );

/** For an engine that is not enabled. */
export const statsWhenOff = ({
  settings,
  rules,
}: Pick<MonitorParts, 'settings' | 'rules'>): Stats => ({
  at: Date.now(),
  backend: settings.backend,
  mode: settings.mode,
  debug: settings.debug,
  problems: [problem('disabled')],
  ...summarise(new Map(), new Map(), rules, []),
  ...capacityOf([], { dropped: {} }),
  queue: EMPTY_QUEUE,
  ...{ processes: 0, workers: 0, breaker: 'closed', recent: [], chains: [], timelines: [] },
});
