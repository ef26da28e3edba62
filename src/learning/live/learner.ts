import type { Ledger } from '../../backends/ledger.js';
import type { Keyring } from '../../entries/keyring.js';
import type { Notes } from '../../entries/notes.js';
import { pathOf } from '../../http/url.js';
import type { Settings } from '../../config/settings.js';
import { within } from '../../config/timing.js';
import type { Job, LearnWork } from '../../jobs/job.js';
import type { Host, Wanted } from '../../jobs/run.js';
import { emptyHistory, VISIT_MS, type History } from '../model/history.js';
import { Predictor, type LearnedRule } from '../index.js';
import { Sharing } from './sharing.js';

export const LEARNED = '(learned)';
const MAX_LABELS = 200;
/** How long the history of a signed-in user outlasts their visit, for the sake of their habits. */
const HABITS_MS = 2 * 86_400_000;
const SYNC_MS = 250;
/** The pause after a sync, as a multiple of its length: a large model is shared less often. */
const SYNC_REST = 10;
const MAX_REST_MS = 30_000;
/** How long the first jobs wait for the stored model. */
const LOAD_MS = 2000;

export interface LearnerParts {
  settings: Settings;
  keyring: Keyring;
  notes: Notes;
  ledger: Ledger;
  host: Host;
  now: () => number;
}

/** Learning in a worker. It does nothing until a job comes, so only web processes need `learn`. */
export class Learner {
  readonly #predictor: Predictor;
  /** Absent when embedded: there is nobody to share with. */
  readonly #sharing: Sharing | undefined;
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #labels = new Set<string>();
  #loaded: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(private readonly parts: LearnerParts) {
    const { settings, ledger, keyring, now } = parts;
    this.#predictor = new Predictor({ ttl: settings.ttl });

    if (settings.redis) this.#sharing = new Sharing(this.#predictor.table, ledger, keyring, now);
  }

  /** One user's jobs take turns, since each reads and rewrites the history. */
  plan(job: Job, work: LearnWork): Promise<Wanted[]> {
    const { user } = work;
    this.#loaded ??= within(LOAD_MS, this.#keepSharing()).catch(() => undefined);
    const planning = (this.#turns.get(user) ?? this.#loaded).then(() => this.#plan(job, work));
    const turn: Promise<unknown> = planning
      .catch(() => undefined)
      .then(() => this.#turns.get(user) === turn && this.#turns.delete(user));
    this.#turns.set(user, turn);
    return planning;
  }

  async rules(): Promise<LearnedRule[]> {
    await this.#sharing?.sync();
    return this.#predictor.rules(this.parts.now());
  }

  /** Shares what is left, if that can be done in time. Never rejects. */
  async close(patience: number): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    if (!this.#sharing || !this.#loaded) return;
    await within(patience, this.#sharing.sync()).catch(() => undefined);
  }

  async #keepSharing(): Promise<void> {
    if (!this.#sharing || this.#closed) return;
    const started = performance.now();
    // The connection reports its own failures, and the journal waits for the next round.
    await this.#sharing.sync().catch(() => undefined);
    const rest = Math.min(MAX_REST_MS, SYNC_REST * (performance.now() - started));
    this.#timer = setTimeout(() => void this.#keepSharing(), Math.max(SYNC_MS, rest)).unref();
  }

  async #plan(job: Job, work: LearnWork): Promise<Wanted[]> {
    const { notes, host, settings } = this.parts;
    const { user, person, method, url, values } = work;
    const topic = `history 1 ${user}`;
    const history = this.#sharing
      ? ((await notes.read<History>(topic)) ?? emptyHistory())
      : this.#predictor.historyOf(user);
    const route = host.routeOf(method, pathOf(url));
    const predictions = this.#predictor.advance(
      history,
      person,
      { url, at: job.queuedAt, method, route, values },
      (next) => typeof host.destinationOf(pathOf(next)) !== 'string',
    );
    if (this.#sharing) await notes.write(topic, history, work.signedIn ? HABITS_MS : VISIT_MS);

    const about = { rule: this.#labelOf(method, route), guess: true, triggeredAt: job.triggeredAt };
    return predictions.slice(0, settings.maxTargets).map((one) => ({ ...one, ...about }));
  }

  #labelOf(method: string, route: string | undefined): string {
    if (route === undefined) return LEARNED;
    const label = `${LEARNED} ${method} ${route}`;
    if (this.#labels.size < MAX_LABELS) this.#labels.add(label);
    return this.#labels.has(label) ? label : LEARNED;
  }
}
