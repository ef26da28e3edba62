import type { Problems } from '../../events/problems.js';
import { DatabaseProblems, type Wording } from '../database/problems.js';
import type { Refusal } from './refusals.js';

export const REFUSALS = {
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
} satisfies Record<Refusal, Wording>;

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
export class RedisProblems extends DatabaseProblems {
  constructor(problems: Problems, server: 'Redis' | 'The queue’s Redis') {
    super(problems, 'redis', server, server === 'Redis' ? undefined : 'nothing is prefetched');
  }

  withheld(feature: Feature, withheld: boolean): void {
    const topic = `${this.subject} ${feature}`;
    const [message, cure] = WITHHELD[feature];
    if (withheld) this.problems.raise(topic, { code: 'redis', level: 'warning', message, cure });
    else this.problems.resolve(topic);
  }
}
