import type { MongoClient } from 'mongodb';
import type { MongoSource } from '../../config/backend.js';
import { SCHEMA_VERSION } from '../database/contract.js';
import { DatabaseProblems, NEWER_SCHEMA, type Wording } from '../database/problems.js';
import { StoreRefusal } from '../guard.js';
import { steadyNow } from '../memory/expiring-lru.js';
import type { Opening } from '../opening.js';
import { SharedClock } from '../shared-clock.js';
import { untraced } from '../database/untraced.js';
import { clientFor } from './client.js';
import { collectionsOf, createIndexes, dateOf, GENERATION_ID } from './collections.js';
import { identityOf, newGeneration, type Collections, type Row } from './collections.js';
import * as faults from './faults.js';

/** Well within the 10 s after which a replica set replaces a primary that it cannot reach. */
const LEASE_MS = 3000;
const RENEW_MS = 1000;
const GENERATION_MS = 600_000;
/** After a failed renewal; longer if the server said why, since each refusal is a line in its log. */
const [REST_MS, REFUSED_REST_MS] = [100, 1000];

interface Hello {
  localTime: Date;
  msg?: string;
  setName?: string;
  electionId?: unknown;
  topologyVersion?: { processId: unknown };
}

/**
 * Whether the server may be believed. Invalidations wait for no replica and no disk, so a failover,
 * a crash or a restore can undo them. The generation therefore names its `origin` (the process, its
 * election and the collections), and is replaced when that changes. Each second its `beat` is moved
 * forward on a majority: a deposed primary cannot do that, and a restored copy shows an older one.
 */
export class Server {
  readonly clock = new SharedClock();
  readonly #problems: DatabaseProblems;
  #client: MongoClient | undefined;
  #collections: Collections | undefined;
  #indexed = '';
  #renewal: Promise<void> | undefined;
  #lease = { origin: '', beat: 0, from: -Infinity };
  /** Counts the reasons to doubt the lease. No answer is believed across one. */
  #doubts = 0;
  /** The most that the server's clock can be ahead of the steady one. */
  #ahead = 0;
  #closed = false;

  constructor(private readonly opening: Opening) {
    this.#problems = new DatabaseProblems(opening.problems, 'mongodb', 'MongoDB');
  }

  /** Not before the server's present time, whereas `clock` is never after it. */
  latestNow(): number {
    return steadyNow() + this.#ahead;
  }

  /** Runs `work` under the lease. */
  async run<T>(work: (collections: Collections) => Promise<T>): Promise<T> {
    const age = steadyNow() - this.#lease.from;
    const renewal = age > RENEW_MS && this.#renew();
    if (age > LEASE_MS) await renewal;
    const doubts = this.#doubts;
    const result = await this.attempt(work);
    if (doubts !== this.#doubts) throw new Error('MongoDB’s primary has changed');
    return result;
  }

  /** Runs `work` with or without a lease. */
  async attempt<T>(work: (collections: Collections) => Promise<T>): Promise<T> {
    if (this.#closed) throw new Error('MongoDB’s client is closed');
    try {
      return await untraced(() => work((this.#collections ??= this.#open())));
    } catch (error) {
      const refusal = faults.refusalOf(error);
      const wording = refusal ?? faults.obstacleOf(error);
      if (wording) this.#problems.refused(wording);
      if (!refusal) throw error;
      this.opening.onRefusal();
      throw new StoreRefusal(`MongoDB ${refusal[0]}`, { cause: error });
    }
  }

  /** Call before a read. The result throws if the generation that was read is not the lease's. */
  checker(): (generation: Row | undefined) => void {
    const { origin, beat } = this.#lease;
    return (generation) => {
      if (generation?.origin === origin && (generation.beat ?? 0) >= beat) return;
      this.#doubt();
      throw new Error('MongoDB’s collections have changed');
    };
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#client?.close();
  }

  #open(): Collections {
    const { mongodb, prefix } = this.opening.settings;
    try {
      this.#client = clientFor(mongodb as MongoSource);
      // The driver tells of a new primary or a restart before it sends anything there.
      this.#client.on('serverDescriptionChanged', ({ previousDescription, newDescription }) => {
        if (previousDescription.isWritable || newDescription.isWritable) this.#doubt();
      });
      return collectionsOf(this.#client, prefix);
    } catch {
      // The driver's own message may quote the password.
      return this.#giveUp(faults.WRONG_URL);
    }
  }

  #doubt(): void {
    this.#doubts += 1;
    this.#lease.from = -Infinity;
  }

  #renew(): Promise<void> {
    if (this.#renewal) return this.#renewal;
    const over = () => (this.#renewal = undefined);
    this.#renewal = this.attempt((collections) => this.#takeLease(collections));
    this.#renewal.then(over, (error) => {
      const told = error instanceof StoreRefusal || faults.obstacleOf(error);
      setTimeout(over, told ? REFUSED_REST_MS : REST_MS).unref();
    });
    return this.#renewal;
  }

  async #takeLease(collections: Collections): Promise<void> {
    await this.#client?.connect();
    // A client that is closed while it connects goes on to connect.
    if (this.#closed) await this.close();
    const doubts = this.#doubts;
    const hello = await this.#hello(collections);
    if (hello.msg === 'isdbgrid') this.#giveUp(faults.SHARDED);
    if ((await identityOf(collections)) !== this.#indexed) {
      await createIndexes(collections);
      this.#indexed = await identityOf(collections);
    }
    const origin = JSON.stringify([hello.topologyVersion?.processId, hello.electionId]);
    const from = steadyNow();
    const lease = { origin: origin + this.#indexed, beat: this.clock.now(), from };
    await this.#beat(collections, lease, hello.setName !== undefined);
    if (doubts !== this.#doubts) throw new Error('MongoDB’s primary has changed');
    if (from - this.#lease.from > LEASE_MS) this.#problems.recovered();
    this.#lease = lease;
  }

  /** Also reads the clock, twice: the first call may have had to connect. */
  async #hello({ db }: Collections): Promise<Hello> {
    const ask = async () => {
      const sentAt = steadyNow();
      const hello = (await db.command({ hello: 1 })) as Hello;
      const time = hello.localTime.getTime();
      this.clock.observe(sentAt, [time, time + 1]);
      return { hello, ahead: time + 1 - sentAt };
    };
    const [first, second] = [await ask(), await ask()];
    this.#ahead = Math.min(first.ahead, second.ahead);
    return second.hello;
  }

  async #beat({ rows }: Collections, lease: { origin: string; beat: number }, inSet: boolean) {
    const { origin, beat } = lease;
    const _id = GENERATION_ID;
    const ours = { schema: SCHEMA_VERSION, origin };
    const sound = { ...ours, beat: { $gte: this.#lease.beat } };
    const $max = { beat, expiresAt: dateOf(beat + GENERATION_MS) };
    const writeConcern = inSet ? { w: 'majority' as const, wtimeoutMS: LEASE_MS } : { w: 1 };
    // The counter makes it a write even if another process's beat is later.
    const move = async () =>
      (await rows.updateOne({ _id, ...sound }, { $max, $inc: { beats: 1 } }, { writeConcern }))
        .matchedCount > 0;
    if (await move()) return;

    const found = await rows.findOne({ _id });
    if ((found?.schema ?? 0) > SCHEMA_VERSION) this.#giveUp(NEWER_SCHEMA);
    // A deposed primary may take invalidations for as long as a lease lasts. A first start lost none.
    const fence = found || this.#lease.origin ? this.latestNow() + (inSet ? LEASE_MS : 0) : 0;
    const next = newGeneration(fence);
    const update = { $set: { ...next.$set, ...ours }, $max: { ...next.$max, ...$max } };
    await rows
      .updateOne({ _id, $nor: [sound] }, update, { upsert: true })
      .catch(faults.falseIfDuplicate);
    if (!(await move())) throw new Error('MongoDB’s collections have changed');
  }

  #giveUp(wording: Wording): never {
    this.#problems.refused(wording);
    throw new Error(`MongoDB ${wording[0]}`);
  }
}
