import type { Batch, Queue } from '../backends/queue.js';
import type { Keyring } from '../entries/keyring.js';
import { uniqueId } from '../config/ids.js';
import type { Settings } from '../config/settings.js';
import { within } from '../config/timing.js';
import { NOWHERE, type DropReason, type Events } from '../events/events.js';
import { messageOf } from '../events/log.js';
import { openJobs, sealJobs, type Job } from './job.js';
import { RateLimit } from './rate-limit.js';

const MAX_BATCH = 64;
/** Jobs held while the queue is out of reach. */
const MAX_PENDING = 1000;
const ADD_TIMEOUT_MS = 1000;
const RETRY_MS = 50;

/**
 * Hands jobs to the queue, off the request's path. One add is under way at a time and takes all
 * that has gathered, so a lone job leaves at once and a busy process sends few, large batches.
 */
export class Outbox {
  onSend: ((job: Job) => void) | undefined;
  hasSent = false;
  readonly #rate: RateLimit;
  #pending: Job[] = [];
  #sending = false;
  #closed = false;

  constructor(
    private readonly settings: Settings,
    private readonly keyring: Keyring,
    private readonly events: Events,
    private readonly backend: () => { queue: Queue; store: { now(): number } },
  ) {
    const { userRate, maxQueued } = settings;
    this.#rate = new RateLimit(userRate, Math.min(4 * userRate, Math.max(10, maxQueued / 2)));
  }

  get busy(): boolean {
    return this.#sending;
  }

  /** False, with a `dropped` event, for a user who is over the rate. Ask before building a job. */
  admits(user: string, about: Pick<Job, 'rule' | 'route'>): boolean {
    if (this.#rate.allows(user)) return true;
    this.#drop([about], 'user-rate');
    return false;
  }

  send(job: Job): void {
    if (this.#closed) return this.#drop([job], 'closing');
    this.hasSent = true;
    this.onSend?.(job);
    this.#pending.push(job);
    if (this.#pending.length > Math.min(MAX_PENDING, this.settings.maxQueued)) {
      const reason = this.backend().queue.connected ? 'queue-full' : 'queue-unavailable';
      this.#drop(this.#pending.splice(0, 1), reason);
    }
    if (this.#sending) return;
    this.#sending = true;
    setImmediate(() => void this.#flush());
  }

  /** Reports the jobs of a batch that will not run. */
  dropped(batch: Batch, reason: DropReason): void {
    const jobs = openJobs(this.keyring, batch);
    if (typeof jobs !== 'string') return this.#drop(jobs, reason);
    this.events.emit('dropped', { ...NOWHERE, reason });
  }

  close(): void {
    this.#closed = true;
    this.#drop(this.#pending.splice(0), 'closing');
  }

  async #flush(): Promise<void> {
    const { queue, store } = this.backend();
    const { deadline, maxQueued } = this.settings;
    const most = Math.min(MAX_BATCH, Math.ceil(maxQueued / queue.shards / 10));
    while (this.#pending.length > 0) {
      const fresh = this.#pending.findIndex((job) => job.queuedAt + deadline > store.now());
      const late = this.#pending.splice(0, fresh < 0 ? Infinity : fresh);
      this.#drop(late, queue.connected ? 'deadline' : 'queue-unavailable');
      if (queue.connected)
        await Promise.all(
          this.#take(queue.shards, most).map((jobs, shard) => this.#add(queue, jobs, shard)),
        );
      else await new Promise((resolve) => setTimeout(resolve, RETRY_MS).unref());
    }
    this.#sending = false;
  }

  /** A batch for each shard, up to the first job that does not fit. */
  #take(shards: number, most: number): Job[][] {
    if (shards === 1) return [this.#pending.splice(0, most)];
    const batches = Array.from({ length: shards }, (): Job[] => []);
    let taken = 0;
    for (const job of this.#pending) {
      const { headers, ip } = job.caller;
      const owner = this.keyring.newest.name(
        `shard ${headers.authorization ?? headers.cookie ?? ip}`,
      );
      const batch = batches[Buffer.from(owner, 'base64url').readUInt16BE() % shards] as Job[];
      if (batch.length === most) break;
      batch.push(job);
      taken += 1;
    }
    this.#pending.splice(0, taken);
    return batches;
  }

  async #add(queue: Queue, jobs: Job[], shard: number): Promise<void> {
    const last = jobs.at(-1);
    if (!last) return;
    try {
      const expiresAt = Math.ceil(last.queuedAt + this.settings.deadline);
      const adding = queue.add(sealJobs(this.keyring, uniqueId(), jobs, expiresAt), shard);
      await within(ADD_TIMEOUT_MS, adding);
      for (const { rule, route, work } of jobs) {
        this.events.emit('queued', { rule, route, reason: work.kind });
      }
    } catch (error) {
      const detail = messageOf(error);
      this.events.emit('failed', { ...NOWHERE, stage: 'store', reason: 'queue', detail });
      this.#drop(jobs, 'queue-unavailable');
    }
  }

  #drop(jobs: Pick<Job, 'rule' | 'route'>[], reason: DropReason): void {
    for (const { rule, route } of jobs) this.events.emit('dropped', { rule, route, reason });
  }
}
