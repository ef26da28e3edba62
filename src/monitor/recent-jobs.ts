// With `debug`, each job leaves notes on what became of it, and a request that misses reads them.
import { applyChanges, cookieHeader, readCookies } from '../http/cookies.js';
import { credentialsOf, type Credential } from '../entries/credentials.js';
import { uniqueId } from '../config/ids.js';
import type { Notes } from '../entries/notes.js';
import { PREFERENCE } from '../entries/owner.js';
import { canonicalUrl } from '../http/url.js';
import type { Job } from '../jobs/job.js';
import type { Outcome, Started } from '../jobs/run.js';
import type { KeyParts } from '../entries/key-parts.js';

const KEEP_MS = 600_000;
/** For each credential and address. */
const MAX_JOBS = 12;

export interface Queued {
  id: string;
  at: number;
  /** Empty for hints and learning. */
  rules: string[];
  anonymous: boolean;
}

export interface Attempt {
  rule: string;
  /** Canonical. */
  url: string;
  /** Absent while it waits or runs. */
  outcome?: Outcome;
  /** Absent if it never reached a target. */
  traits?: KeyParts | undefined;
}

export interface Plan {
  attempts: Attempt[];
  skips: { rule: string; target: number; detail: string }[];
}

/** `own` is false for a job that has only its address in common with the request. */
export type Found = Queued & { own: boolean; plan: Plan | undefined };

/** A job's prefetches, as the worker starts them. */
interface Progress {
  started: readonly Started[];
  readonly onStart: ((started: Started) => void)[];
  settled(): Promise<void>;
}

/** Many people send the same preference, so it does not tell whose job it was. */
const telling = (credentials: readonly Credential[]) =>
  credentials.filter(([name]) => !PREFERENCE.test(name));

const anchorsOf = (credentials: readonly Credential[], ip: string | undefined) => [
  `jobs of ip ${ip}`,
  ...telling(credentials)
    .slice(0, 8)
    .map(([name, value]) => `jobs of ${name} ${value}`),
];

export class RecentJobs {
  /** One list is changed at a time, and a request waits for the changes before it. */
  readonly #writing = new Map<string, Promise<void>>();

  constructor(private readonly notes: Notes) {}

  /** In the web process. It marks the job, so a worker needs no setting of its own. */
  begin(job: Job): void {
    const { caller, work, queuedAt: at } = job;
    if (
      work.kind !== 'rules' &&
      work.kind !== 'hint' &&
      work.kind !== 'learn' &&
      work.kind !== 'early'
    )
      return;
    const changes = caller.cookieChanges.map((change) => ({ ...change, path: '/' }));
    const cookie = cookieHeader(applyChanges(readCookies(caller.headers.cookie), changes, '/'));
    const credentials = credentialsOf({ ...caller.headers, cookie });
    const rules = work.kind === 'rules' ? work.rules.map(([id]) => id) : [];
    const queued = {
      id: (job.trail = uniqueId()),
      at,
      rules,
      anonymous: telling(credentials).length === 0,
    };
    for (const anchor of anchorsOf(credentials, caller.ip)) {
      const write = async () => {
        const before = (await this.notes.read<Queued[]>(anchor)) ?? [];
        await this.notes.write(anchor, [queued, ...before].slice(0, MAX_JOBS), KEEP_MS);
        if (this.#writing.get(anchor) === writing) this.#writing.delete(anchor);
      };
      const writing: Promise<void> = Promise.resolve(this.#writing.get(anchor)).then(write);
      this.#writing.set(anchor, writing);
    }
  }

  /** In the worker: notes the plan, each prefetch that its chain adds, and each outcome. */
  async follow(id: string, skips: Plan['skips'], chain: Progress): Promise<void> {
    const plan: Plan = { skips, attempts: [] };
    const write = () => this.notes.write(`job ${id}`, plan, KEEP_MS);
    const note = async ({ request, outcome }: Started) => {
      const attempt: Attempt = { rule: request.rule, url: canonicalUrl(request.url) };
      plan.attempts.push(attempt);
      attempt.outcome = await outcome;
      attempt.traits = request.keyParts;
      await write();
    };
    const writes = [...chain.started.map(note), write()];
    chain.onStart.push((started) => writes.push(note(started), write()));
    await chain.settled();
    await Promise.all(writes);
  }

  /** The recent jobs of whoever has these credentials or this address, newest first. */
  async find(credentials: readonly Credential[], ip: string | undefined): Promise<Found[]> {
    const jobs = new Map<string, Queued & { own: boolean }>();
    const lists = anchorsOf(credentials, ip).map(async (anchor) => {
      await this.#writing.get(anchor);
      return (await this.notes.read<Queued[]>(anchor)) ?? [];
    });
    for (const [index, list] of (await Promise.all(lists)).entries()) {
      for (const job of list) jobs.set(job.id, { ...job, own: index > 0 || job.anonymous });
    }
    const newest = [...jobs.values()].sort((a, b) => b.at - a.at);
    return Promise.all(
      newest.map(async (job) => ({ ...job, plan: await this.notes.read<Plan>(`job ${job.id}`) })),
    );
  }

  /** The store forgets an entry that is used or invalidated. */
  noteFate(key: string, fate: 'used' | 'invalidated', at: number): void {
    void this.notes.write(`fate ${key}`, { fate, at }, KEEP_MS);
  }

  fateOf(key: string): Promise<{ fate: 'used' | 'invalidated'; at: number } | undefined> {
    return this.notes.read(`fate ${key}`);
  }
}
