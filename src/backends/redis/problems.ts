import type { Problems } from '../../events/problems.js';
import type { Refusal } from './refusals.js';

/** A refusal that is not met again leaves the dashboard after this long. */
const SHOWN_MS = 10_000;

const REFUSALS = {
  replica: [
    'is a read-only replica (READONLY)',
    'Connect to the primary, or through Sentinel. After a failover this passes by itself.',
  ],
  disk: [
    'refuses writes because it cannot save to disk (MISCONF)',
    'Free or repair its disk, or set stop-writes-on-bgsave-error to no.',
  ],
  replicas: [
    'refuses writes because too few replicas are connected (NOREPLICAS)',
    'Bring the replicas back, or lower min-replicas-to-write.',
  ],
  busy: ['is held up by a long script (BUSY)', 'End that script with SCRIPT KILL.'],
  denied: [
    'denies a command or key that is needed (NOPERM, or a renamed command)',
    'Give the Redis user the ACL in docs/operations.md. ACL LOG shows what was denied.',
  ],
  cluster: [
    'has moved keys to another node of a cluster (MOVED)',
    'Restart the processes, which then find the whole cluster, or pass an ioredis Cluster in place of the URL.',
  ],
} satisfies Record<Refusal, [what: string, cure: string]>;

const WITHHELD = {
  info: [
    'Redis withholds INFO, so a restart or failover cannot be told from a lost connection: every reconnection drops all entries, and a restore while no process is connected goes unnoticed. Its eviction policy is not checked.',
    'Allow INFO (+info in an ACL), or run "forefetch clear --all" after restoring Redis.',
  ],
  time: [
    'Redis withholds TIME, so its clock is read from the expiry of a key, which costs a write and is exact only to the millisecond.',
    'Allow TIME (+time in an ACL).',
  ],
  channel: [
    'Redis withholds pub/sub, so a request that joins a prefetch in another process waits up to 250 ms longer, and processes cannot warn each other of a refused invalidation.',
    'Allow PUBLISH, SUBSCRIBE and the channels under the prefix, as the ACL in docs/operations.md does.',
  ],
} satisfies Record<string, [message: string, cure: string]>;

/** What the engine can work without. */
export type Feature = keyof typeof WITHHELD;

/** Puts what one Redis server refuses into words, for the log and the dashboard. */
export class RedisProblems {
  constructor(
    private readonly problems: Problems,
    private readonly server: 'Redis' | 'The queue’s Redis',
  ) {}

  refused(refusal: Refusal): void {
    const [what, cure] = REFUSALS[refusal];
    const effect = this.server === 'Redis' ? 'requests run live' : 'nothing is prefetched';
    const message = `${this.server} ${what}, so ${effect}.`;
    const problem = { code: 'redis', level: 'error', message, cure } as const;
    this.problems.raise(`${this.server} ${refusal}`, problem, SHOWN_MS);
  }

  recovered(): void {
    for (const refusal in REFUSALS) this.problems.resolve(`${this.server} ${refusal}`);
  }

  withheld(feature: Feature, withheld: boolean): void {
    const topic = `${this.server} ${feature}`;
    const [message, cure] = WITHHELD[feature];
    if (withheld) this.problems.raise(topic, { code: 'redis', level: 'warning', message, cure });
    else this.problems.resolve(topic);
  }
}
