import type { Ledger } from '../../backends/ledger.js';
import type { Settings } from '../../config/settings.js';
import { within } from '../../config/timing.js';
import type { Keyring } from '../../entries/keyring.js';
import type { Notes } from '../../entries/notes.js';
import type { EarlyWork, Job, LearnWork } from '../../jobs/job.js';
import type { Host, PrefetchRequest, Wanted } from '../../jobs/run.js';
import type { Phase, TriggerSample } from '../../rules/index.js';
import { Predictor, valuesOf, type LearnedRule, type Prediction, type Values } from '../index.js';
import { voterOf } from '../model/hash.js';
import { emptyHistory, VISIT_MS, type History } from '../model/history.js';
import { afterLogin } from '../model/logins.js';
import {
  learnPage,
  pageStepOf,
  peekShape,
  readsResponse,
  recipesIn,
  rowKeyOf,
  successors,
  type PageStep,
} from '../model/pages.js';
import { dayOf } from '../model/row.js';
import { toVirtual } from '../model/virtual-url.js';
import { isLearnable } from '../watched.js';
import type { EarlyStarts } from './early-starts.js';
import { Logins, type LoginHistory } from './logins.js';
import { Requests } from './requests.js';
import { Sharing } from './sharing.js';

/** How long the history of a signed-in user outlasts their visit, for the sake of their habits. */
const HABITS_MS = 2 * 86_400_000;
const SYNC_MS = 250;
/** The pause after a sync, as a multiple of its length: a large model is shared less often. */
const SYNC_REST = 10;
const MAX_REST_MS = 30_000;
/** How long the first jobs wait for the stored model. */
const LOAD_MS = 2000;

type LiveHistory = History & LoginHistory & { page?: PageStep[] };

export interface LearnerParts {
  settings: Pick<Settings, 'ttl' | 'backend' | 'maxTargets'>;
  keyring: Keyring;
  notes: Notes;
  ledger: Ledger;
  host: Host;
  earlyStarts: EarlyStarts;
  now: () => number;
}

/** Learning in a worker. It does nothing until a job comes, so only web processes need `learn`. */
export class Learner {
  readonly #predictor: Predictor;
  readonly #logins: Logins;
  readonly #requests: Requests;
  /** Absent when embedded: there is nobody to share with. */
  readonly #sharing: Sharing | undefined;
  readonly #turns = new Map<string, Promise<unknown>>();
  #loaded: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(private readonly parts: LearnerParts) {
    const { settings, ledger, keyring, notes, host, now } = parts;
    this.#predictor = new Predictor({ ttl: settings.ttl });
    this.#logins = new Logins(this.#predictor.table, notes);
    this.#requests = new Requests(host, settings.maxTargets);
    if (settings.backend !== 'embedded')
      this.#sharing = new Sharing(this.#predictor.table, ledger, keyring, now);
  }

  /** After a client's request. One user's jobs take turns, since each reads and rewrites the history. */
  plan(job: Job, work: LearnWork): Promise<Wanted[]> {
    const { user } = work;
    const planning = (this.#turns.get(user) ?? this.#load()).then(() => this.#plan(job, work));
    const turn: Promise<unknown> = planning
      .catch(() => undefined)
      .then(() => this.#turns.get(user) === turn && this.#turns.delete(user));
    this.#turns.set(user, turn);
    return planning;
  }

  /** At the start of a client's request. */
  async early({ budget }: Job, { url }: EarlyWork): Promise<Wanted[]> {
    await this.#load();
    return this.#requests.after('GET', url, this.#restOfPage(url, undefined, 1)).slice(0, budget);
  }

  /** Within a chain. Nothing is learned from a request that no user has made. */
  follow({ chance = 1 }: PrefetchRequest, phase: Phase, sample: TriggerSample): Wanted[] {
    const { url } = toVirtual(sample) ?? {};
    if (url === undefined) return [];
    const { body } = sample;
    const hasBody = phase === 'late' && (typeof body === 'string' || Buffer.isBuffer(body));
    return this.#requests.after(
      'GET',
      url,
      this.#restOfPage(url, hasBody ? valuesOf(body) : undefined, chance),
    );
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

  #load(): Promise<void> {
    return (this.#loaded ??= within(LOAD_MS, this.#keepSharing()).catch(() => undefined));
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
    const { notes } = this.parts;
    const { user, person, method, url, values } = work;
    const topic = `history 1 ${user}`;
    const history: LiveHistory = this.#sharing
      ? ((await notes.read<History>(topic)) ?? emptyHistory())
      : this.#predictor.historyOf(user);
    const observation = {
      url,
      at: job.queuedAt,
      method,
      route: this.#requests.routeOf(method, url),
      values,
    };
    const likely = this.#predictor.advance(history, person, observation, (next) =>
      this.#requests.allows(next),
    );
    const wanted = await this.#learnPage(job, work, history, likely);
    if (this.#sharing) await notes.write(topic, history, work.signedIn ? HABITS_MS : VISIT_MS);
    return wanted.slice(0, job.budget);
  }

  /** Learns what belongs to a page or follows a login, and adds that to the `likely` next requests. */
  async #learnPage(
    job: Job,
    work: LearnWork,
    history: LiveHistory,
    likely: Prediction[],
  ): Promise<Wanted[]> {
    const { table } = this.#predictor;
    const { method, url, values = {}, tokens = [] } = work;
    const learned = history.steps.findLast((one) => one.at === job.queuedAt && one.url === url);
    if (!learned?.shape) return this.#requests.after(method, url, likely);
    const step = pageStepOf(learned, work.startedAt ?? job.triggeredAt);
    const vote = { voter: voterOf(work.person), day: dayOf(step.at), sparse: false };
    history.page = learnPage(table, history.page ?? [], step, vote);
    await Promise.all([
      this.#logins.learn(history, step, job.caller.headers, vote),
      this.#logins.issued(step, tokens),
    ]);

    const login = afterLogin(table, step, tokens, vote.day);
    const recipes = login?.recipes ?? recipesIn(table, rowKeyOf(step), vote.day);
    await this.#announceEarlyStarts(history.page, vote.day);
    const asked = new Set(history.page.map((one) => one.url));
    const ofPage = successors(recipes, learned.shape, values)
      .filter((next) => method !== 'GET' || !asked.has(next.url))
      .map(({ url, share }) => ({ url, chance: share }));
    return this.#requests.after(method, url, [...ofPage, ...likely], login?.headers);
  }

  /** For the earlier steps too: in a burst, all of them are over before anything is known to follow. */
  async #announceEarlyStarts(page: readonly PageStep[], day: number): Promise<void> {
    const { earlyStarts } = this.parts;
    for (const step of page) {
      if (step.method !== 'GET' || !step.shape || earlyStarts.told(step.shape.path)) continue;
      const recipes = recipesIn(this.#predictor.table, rowKeyOf(step), day);
      if (recipes.some(({ recipe }) => !readsResponse(recipe)))
        await earlyStarts.add(step.shape.path);
    }
  }

  /** Without `values`: only the requests that need no response. */
  #restOfPage(url: string, values: Values | undefined, chance: number): Prediction[] {
    const { table, threshold } = this.#predictor;
    const shape = isLearnable(url)
      ? peekShape(table, url, this.#requests.routeOf('GET', url))
      : undefined;
    if (!shape) return [];
    const recipes = recipesIn(table, rowKeyOf({ method: 'GET', shape }), dayOf(this.parts.now()));
    return successors(recipes, shape, values)
      .map((next) => ({ url: next.url, chance: chance * next.share }))
      .filter((next) => next.chance >= threshold && next.url !== url);
  }
}
