import type { LRUCache } from 'lru-cache';
import { growingLru } from '../config/lru.js';
import type { Entry } from '../entries/entry.js';
import type { HeldClaim } from '../entries/held-claim.js';
import type { Keyring } from '../entries/keyring.js';
import type { RequestWork } from '../jobs/job.js';
import type { Outbox } from '../jobs/outbox.js';
import { callerOf, connectionOf } from '../request/caller.js';
import type { Identity } from '../request/identity.js';
import { ChangingKeys } from './changing-keys.js';
import type { TargetRequest } from './target-request.js';

const FILL_PAUSE_MS = 1000;

export interface BackgroundParts {
  identity: Identity;
  keyring: Keyring;
  outbox: Outbox;
  now: () => number;
  deadline: number;
}

/** Has a worker repeat a client's request, for `cache()`. */
export class Background {
  readonly pollers: ChangingKeys;
  /** What this process has lately queued a job for. */
  readonly #queued: LRUCache<string, true>;

  constructor(private readonly parts: BackgroundParts) {
    this.pollers = new ChangingKeys(parts);
    this.#queued = growingLru(10_000, parts.deadline);
  }

  /** False if the sender is over their rate, or could never collect the result. */
  admits(target: TargetRequest, kind: RequestWork['kind']): boolean {
    const { identity, outbox } = this.parts;
    const { route, state } = target;
    if (kind === 'async' && this.pollers.keepsChanging(target)) return false;
    return outbox.admits(identity.visitor(state, state.req.ip), { rule: `(${kind})`, route });
  }

  queue({ route, state, body }: TargetRequest, work: Omit<RequestWork, 'url'>): void {
    const { method, url, operation } = state;
    const now = this.parts.now();
    this.parts.outbox.send({
      rule: `(${work.kind})`,
      route,
      triggeredAt: now,
      queuedAt: now,
      caller: callerOf(state, connectionOf(state), {
        answered: false,
        forBody: Boolean(body ?? operation),
      }),
      work: body ? { ...work, url: '', request: { method, url, body } } : { ...work, url },
    });
  }

  /** Queues one refresh for an entry, and another only if that one has had its time. */
  refresh(target: TargetRequest, { id }: Entry): void {
    if (this.#queued.has(id) || !this.admits(target, 'refresh')) return;
    this.#queued.set(id, true);
    this.queue(target, { kind: 'refresh', replaces: id });
  }

  /** For a public entry that a client with credentials has missed. The worker leaves them out. */
  fill(target: TargetRequest, { key, stamp }: HeldClaim): void {
    if (this.#queued.has(key + stamp) || !this.admits(target, 'refresh')) return;
    this.#queued.set(key + stamp, true, { ttl: FILL_PAUSE_MS });
    this.queue(target, { kind: 'refresh' });
  }
}
