import type { RedisSource } from '../../config/redis-source.js';
import { bandOf } from '../part-cap.js';
import type * as contract from '../store.js';
import { FENCE_MS, stampsAgree } from '../store.js';
import type { Claim, Lookup, LookupResult, MissCause, NewEntry, Store } from '../store.js';
import { Waiters } from '../waiters.js';
import { inClusterMode } from './cluster-mode.js';
import {
  connect,
  defineScripts,
  isCluster,
  mastersOf,
  type Client,
  type Script,
} from './connection.js';
import { fulfil, keepPart, lookup, release, remove, renew, uncheckedHit } from './lua/entries.js';
import { listPart } from './lua/parts.js';
import { REFUSALS, type RedisProblems } from './problems.js';
import { isReply, refusalOf } from './refusals.js';
import { ServerWatch } from './server.js';
import { Subscription } from './subscription.js';
import { RedisVersions, stampOfValues, type StampQuery } from './versions.js';
import { RedisLateTokens } from './late-tokens.js';

type Reply = (Buffer | string | number | undefined)[];

/** Tells the other processes that Redis refused an invalidation. Publishing is not a write. */
const REFUSED = 'refused';

export interface StoreObserver {
  problems: RedisProblems;
  /** Redis has refused, or would refuse, an invalidation from this process or another. */
  onRefusal(): void;
  /** The server is one node of a cluster, so a store for the whole cluster must take over. */
  onCluster(): void;
}

export class RedisStore implements Store {
  readonly client: Client;
  readonly now: () => number;
  readonly #subscription: Subscription;
  readonly #channel: string;
  readonly #scripts;
  readonly #versions: RedisVersions;
  readonly #late: RedisLateTokens;
  readonly #server: ServerWatch;
  readonly #waiters = new Waiters();
  /** The ids of a cluster's lookups that have yet to send the step which may claim. */
  readonly #undecided = new Set<string>();
  #refusing = false;

  constructor(
    source: RedisSource,
    private readonly prefix: string,
    onError: (error: Error) => void,
    private readonly observer?: StoreObserver,
    fenceMs = FENCE_MS,
  ) {
    this.client = connect(source, 'prompt', onError);
    this.#scripts = defineScripts(this.client, {
      lookup,
      uncheckedHit,
      fulfil,
      renew,
      release,
      remove,
      keepPart,
      listPart,
    });
    this.#versions = new RedisVersions(this.client, prefix, fenceMs);
    this.#late = new RedisLateTokens(this.client, this.#versions);
    this.#server = new ServerWatch(this.client, this.#versions.board, {
      prepare: async () => {
        this.#versions.apart = isCluster(this.client) || (await inClusterMode(this.client, prefix));
      },
      onWithheld: (feature, withheld) => observer?.problems.withheld(feature, withheld),
    });
    this.now = this.#server.clock.now;

    this.#channel = `${prefix}:settled`;
    this.#subscription = new Subscription(source, this.client, this.#channel, {
      onMessage: (message) => {
        if (message === REFUSED) return observer?.onRefusal();
        const [how, claim = ''] = message.split(' ');
        this.#waiters.settle(claim, how === 'released' ? 'released' : 'changed');
      },
      // Waiters also look again at intervals, so a lost subscription only makes them later.
      onAttempt(error) {
        if (!error || refusalOf(error) === 'denied')
          observer?.problems.withheld('channel', !!error);
        else if (isReply(error)) onError(error);
      },
    });
  }

  lookup(asked: Lookup): Promise<LookupResult> {
    return this.#lookup(asked).catch((error: unknown) => {
      if (this.#noteRefusal(error)) this.#confirmRefusal();
      throw error;
    });
  }

  async #lookup(asked: Lookup): Promise<LookupResult> {
    if (!this.#server.trusted) await this.#server.ping();
    const { id, intent, lease, markTtl, have, joined, replaces, startedAt, triggeredAt } = asked;
    const now = String(this.now());
    const query = {
      id,
      intent,
      now,
      lease,
      markTtl,
      have,
      joined,
      replaces,
      startedAt,
      triggeredAt,
      fenceMs: this.#versions.fenceMs,
    };
    const keep = intent === 'fill' || intent === 'prefetch' ? lease : undefined;
    const reply = await (this.#versions.apart && intent !== 'prefetch'
      ? this.#lookupAtOnce(asked, query, keep)
      : this.#withStamp(this.#scripts.lookup, asked, query, keep, []));
    const text = String(reply[1]);
    switch (String(reply[0])) {
      case 'hit':
        return {
          kind: 'hit',
          stamp: text,
          first: reply[2] === 1,
          late: String(reply[3]) || undefined,
          entry: entryAt(reply, 4),
        };
      case 'running':
        return { kind: 'running', claim: text };
      case 'claimed':
        return {
          kind: 'claimed',
          stamp: text,
          cause: String(reply[2]) as MissCause,
          digest: String(reply[3]) || undefined,
          lastDrop: Number(String(reply[4]) || (await this.#late.lastDrop())),
          expired: reply[5] === undefined ? undefined : entryAt(reply, 5),
        };
      default:
        return { kind: 'miss', cause: text as MissCause };
    }
  }

  /**
   * Asks a cluster for the versions and the entry at the same time. Both are read after the request
   * began, so it sees every invalidation that had ended by then. Only a miss needs a second step.
   */
  async #lookupAtOnce(
    { id, key, versions, intent, have, joined, markTtl }: Lookup,
    query: Record<string, unknown>,
    keep: number | undefined,
  ): Promise<Reply> {
    const keys = this.#keys(key);
    const argument = JSON.stringify({ intent, have, joined, markTtl, now: query.now });
    this.#undecided.add(id);
    try {
      const [values, hit] = await Promise.all([
        this.#versions.read(versions, keep),
        this.#scripts.uncheckedHit(keys, argument) as Promise<Reply | null>,
      ]);
      if (hit) {
        const stamp = stampOfValues(values);
        if (stampsAgree(String(hit[1]), stamp)) return hit.with(1, stamp);
        query.outdated = true;
      }
      // Its caller has given up and released it, so nobody would end a claim that it made now.
      if (!this.#undecided.has(id)) return ['miss', 'absent'];
      return (await this.#scripts.lookup(keys, this.#argument(values, query))) as Reply;
    } finally {
      this.#undecided.delete(id);
    }
  }

  async fulfil(claim: Claim, entry: NewEntry): ReturnType<Store['fulfil']> {
    const query = {
      id: claim.id,
      ttl: entry.ttl,
      digest: entry.digest,
      late: entry.late?.join(' '),
      fresh: String(Math.floor(entry.freshUntil)),
      usable: String(Math.floor(entry.usableUntil)),
      flags: (entry.once ? 'o' : '') + (entry.awaited ? 'a' : ''),
    };
    const record = entry.body ? [entry.head, entry.body] : [entry.head];
    const [outcome] = await this.#withStamp(this.#scripts.fulfil, claim, query, entry.ttl, record);
    return String(outcome) as Awaited<ReturnType<Store['fulfil']>>;
  }

  async renew({ key, id, versions, lease }: Claim): Promise<boolean> {
    const { apart } = this.#versions;
    const keys = apart ? this.#keys(key) : this.#versions.addKeys(this.#keys(key), versions);
    const [joined] = await Promise.all([
      this.#scripts.renew(keys, JSON.stringify({ id, lease })),
      apart && this.#versions.read(versions, lease),
    ]);
    return joined === 1;
  }

  async release({ key, id }: Claim, how: contract.Settlement = 'released'): Promise<void> {
    this.#undecided.delete(id);
    const query = JSON.stringify({ id, how, channel: this.#channel });
    await this.#scripts.release(this.#keys(key), query);
  }

  settled(claim: string, ms: number): ReturnType<Store['settled']> {
    return this.#waiters.wait(claim, ms);
  }

  async remove(key: string, id: string): Promise<void> {
    await this.#scripts.remove(this.#keys(key), id);
  }

  async invalidate(invalidation: contract.Invalidation): Promise<void> {
    try {
      const now = this.now();
      await Promise.all([
        this.#versions.invalidate(invalidation, now),
        invalidation.lasting && this.#late.noteDrops(invalidation.tokens, now),
      ]);
    } catch (error) {
      if (this.#noteRefusal(error)) {
        this.#confirmRefusal();
        // Awaited, so that the others have been told before the write is answered.
        await this.#warnOthers();
      }
      throw error;
    }
  }

  pin(tokens: string[], since: contract.Since, ttl: number): Promise<string | undefined> {
    return this.#late.pin(tokens, since, ttl);
  }

  stampOf(tokens: string[]): Promise<string> {
    return this.#late.stampOf(tokens);
  }

  async writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const key = `${this.prefix}:p:${name}`;
    if (!data) return (await this.#scripts.keepPart([key], ttl)) === 1;
    await Promise.all([this.client.set(key, data, 'PX', ttl), this.#capParts(name, ttl)]);
    return true;
  }

  async readPart(name: string): Promise<Buffer | undefined> {
    // MGET, unlike GET, reads a key of the wrong type as missing.
    const [part] = await this.client.mgetBuffer(`${this.prefix}:p:${name}`);
    return part ?? undefined;
  }

  async ping(): Promise<void> {
    try {
      await this.#server.ping();
    } catch (error) {
      if (this.#noteRefusal(error) && !this.#refusing) {
        this.#refusing = true;
        await this.#warnOthers();
      }
      throw error;
    }
    if (this.#refusing) this.observer?.problems.recovered();
    this.#refusing = false;
  }

  /** A script, since `CLIENT PAUSE WRITE` holds those and lets PING through. */
  pulse(): Promise<unknown> {
    return Promise.allSettled(mastersOf(this.client).map((node) => node.eval('return 1', 0)));
  }

  close(): Promise<void> {
    this.#waiters.releaseAll();
    this.#subscription.close();
    this.client.disconnect();
    return Promise.resolve();
  }

  async #capParts(name: string, ttl: number): Promise<void> {
    const now = Math.floor(this.now());
    const [over, upTo] = bandOf(ttl);
    const times = [ttl, now, now + ttl, now + over + 1, now + upTo];
    const evicted = await this.#scripts.listPart([`${this.prefix}:{parts}`], name, ...times);
    const keys = (evicted as Buffer[]).map((old) => `${this.prefix}:p:${String(old)}`);
    // One by one, since on a cluster they are in different slots.
    await Promise.all(keys.map((key) => this.client.unlink(key)));
  }

  #noteRefusal(error: unknown): boolean {
    const refusal = refusalOf(error);
    if (refusal === 'cluster') this.observer?.onCluster();
    if (!refusal || refusal === 'cluster') return false;
    this.observer?.problems.refused(REFUSALS[refusal]);
    this.observer?.onRefusal();
    return true;
  }

  /** A refusal that a ping meets too is known to be over at the first ping that succeeds. */
  #confirmRefusal(): void {
    if (!this.#refusing) this.ping().catch(() => undefined);
  }

  /** A process that does not hear it finds out in its own lookups, while the refusal lasts. */
  async #warnOthers(): Promise<void> {
    await this.client.publish(this.#channel, REFUSED).catch(() => undefined);
  }

  #keys(key: string): string[] {
    return [`${this.prefix}:e:{${key}}`, `${this.prefix}:c:{${key}}`];
  }

  #argument(stamp: StampQuery, query: Record<string, unknown>): string {
    query.channel = this.#channel;
    // One object of both, without the cost of merging them.
    return `${JSON.stringify(stamp).slice(0, -1)},${JSON.stringify(query).slice(1)}`;
  }

  /** Runs a script that compares stamps, again if a URL prefix of a new length was invalidated. */
  async #withStamp(
    script: Script,
    { key, versions }: Claim,
    query: Record<string, unknown>,
    keep: number | undefined,
    rest: Buffer[],
  ): Promise<Reply> {
    const { apart } = this.#versions;
    const keys = apart ? this.#keys(key) : this.#versions.addKeys(this.#keys(key), versions);
    for (;;) {
      const stamp = apart
        ? await this.#versions.read(versions, keep)
        : this.#versions.query(versions);
      const reply = (await script(keys, this.#argument(stamp, query), ...rest)) as Reply;
      if (String(reply[0]) !== 'lengths') return reply;
      this.#versions.learn(String(reply[1]));
    }
  }
}

function entryAt(reply: Reply, index: number): contract.StoredEntry {
  const [head, body] = [reply[index + 1], reply[index + 2]] as (Buffer | undefined)[];
  return { id: String(reply[index]), record: head && body && { head, body } };
}
