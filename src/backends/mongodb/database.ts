import { setTimeout as sleep } from 'node:timers/promises';
import { uniqueId } from '../../config/ids.js';
import { SWEEP_STEP, type Database } from '../database/contract.js';
import type { Read, Snapshot, Write } from '../database/contract.js';
import { StoreRefusal } from '../guard.js';
import type { Opening } from '../opening.js';
import { bandOf, MAX_PARTS, type Band } from '../part-cap.js';
import { Batcher } from '../database/batcher.js';
import { MAX_URL_MARKS, type Invalidation } from '../store.js';
import { dateOf, GENERATION_ID, newGeneration, type Collections } from './collections.js';
import { falseIfDuplicate } from './faults.js';
import { MongoLedger } from './ledger.js';
import { keyId, markId, readAll, tokenId } from './reads.js';
import { Server } from './server.js';

/** A mark may go once every entry from before it has. This is for the claims that were running. */
const MARK_MARGIN_MS = 3_600_000;

const upsert = (_id: string, update: object) => ({
  updateOne: { filter: { _id }, update, upsert: true },
});

export class MongoDatabase implements Database {
  readonly ledger: MongoLedger;
  readonly #server: Server;
  readonly #reads = new Batcher((reads: Read[]) => readAll(this.#server, reads));
  /** Those that parts were written to since they were last found within the cap. */
  readonly #grown = new Set<Band>();
  /** Those under way, which a read on another connection could overtake. */
  readonly #sending = new Map<Promise<unknown>, Invalidation>();

  constructor(private readonly opening: Opening) {
    this.#server = new Server(opening);
    this.ledger = new MongoLedger(this.#server);
  }

  now(): number {
    return this.#server.clock.now();
  }

  /** It changes nothing, but needs the privilege, the primary and the locks that an invalidation does. */
  async ping(): Promise<void> {
    await this.#server.run(({ rows }) => rows.updateOne({ _id: '' }, { $set: { value: '' } }));
  }

  async read(read: Read): Promise<Snapshot> {
    for (const [sending, { all, tokens, urlMarks }] of [...this.#sending]) {
      if (all || urlMarks.length > 0 || read.tokens.some((name) => tokens.includes(name)))
        await sending;
    }
    const snapshot = await this.#reads.call(read);
    const { keep } = read;
    if (!keep) return snapshot;
    const ends = (name: string, absent: number) =>
      (snapshot.versions.get(name)?.[3] ?? absent) < keep.until;
    const $max = { expiresAt: dateOf(keep.to) };
    const tokens = read.tokens.filter((name) => ends(name, 0)).map(tokenId);
    const marks = read.marks.filter((name) => ends(name, Infinity)).map(markId);
    const writes = [
      ...tokens.map((_id) => upsert(_id, { $setOnInsert: { value: uniqueId() }, $max })),
      ...marks.map((_id) => ({ updateOne: { filter: { _id }, update: { $max } } })),
    ];
    if (writes.length === 0) return snapshot;
    await this.#server.run(({ rows }) => rows.bulkWrite(writes));
    return this.#reads.call(read);
  }

  write(write: Write): Promise<boolean> {
    const { before, format, revision, state, entryId, record } = write;
    const filter = { _id: keyId(write.key), revision: before ?? { $exists: false } };
    const $set = { format, revision, state, entryId, expiresAt: dateOf(write.expiresAt) };
    const update =
      entryId === undefined
        ? { $set, $unset: { entryId: 1, head: 1, body: 1 } }
        : { $set: { ...$set, head: record?.head, body: record?.body } };
    return this.#server.run(({ rows }) =>
      rows
        .updateOne(filter, update as object, { upsert: before === undefined })
        .then((result) => result.matchedCount + result.upsertedCount > 0, falseIfDuplicate),
    );
  }

  async invalidate(invalidation: Invalidation, ms: number): Promise<void> {
    const server = this.#server;
    const at = server.latestNow();
    // Sent even without a lease, since other processes may still have theirs; but not confirmed.
    const sending = server.attempt((collections) =>
      replace(collections, invalidation, at, at + ms),
    );
    this.#sending.set(sending, invalidation);
    try {
      await Promise.all([
        sending.finally(() => this.#sending.delete(sending)),
        server.run(() => Promise.resolve()),
      ]);
    } catch (error) {
      // Lookups are not refused, so the writer waits until the others' pulses have been.
      if (error instanceof StoreRefusal) await sleep(this.opening.settings.storeTimeout);
      throw error;
    }
    // What this process begins from now on must not seem to have begun before it.
    const early = at - this.now();
    if (early > 0) await sleep(Math.min(early + 1, this.opening.settings.storeTimeout / 2));
  }

  async writePart(_id: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const [now, expiresAt] = [dateOf(this.now()), dateOf(this.now() + ttl)];
    const { matchedCount, upsertedCount } = await this.#server.run(({ parts }) =>
      data
        ? parts.updateOne({ _id }, { $set: { data, expiresAt } }, { upsert: true })
        : parts.updateOne({ _id, expiresAt: { $gt: now } }, { $max: { expiresAt } }),
    );
    if (data) this.#grown.add(bandOf(ttl));
    return matchedCount + upsertedCount > 0;
  }

  async readPart(_id: string): Promise<Buffer | undefined> {
    const filter = { _id, expiresAt: { $gt: dateOf(this.now()) } };
    const part = await this.#server.run(({ parts }) => parts.findOne(filter));
    return Buffer.isBuffer(part?.data) ? part.data : undefined;
  }

  /** Only the cap on parts: the TTL indexes do the rest. */
  sweep(): Promise<boolean> {
    return this.#server.run(async ({ parts }) => {
      for (const band of [...this.#grown]) {
        this.#grown.delete(band);
        const [$gt, $lte] = band.map((left) => dateOf(Math.min(this.now() + left, 8e15)));
        const excess = await parts
          .find({ expiresAt: { $gt, $lte } }, { projection: { _id: 1 } })
          .sort({ expiresAt: -1 })
          .skip(MAX_PARTS)
          .limit(SWEEP_STEP)
          .toArray();
        if (excess.length === 0) continue;
        this.#grown.add(band);
        await parts.deleteMany({ _id: { $in: excess.map(({ _id }) => _id) } });
        return true;
      }
      return false;
    });
  }

  close(): Promise<void> {
    return this.#server.close();
  }
}

async function replace(
  { rows }: Collections,
  { all, tokens, urlMarks }: Invalidation,
  at: number,
  until: number,
): Promise<void> {
  const $set = { value: uniqueId() };
  const $max = { invalidatedAt: at, expiresAt: dateOf(until) };
  if (tokens.length > 0)
    await rows.bulkWrite(tokens.map((t) => upsert(tokenId(t), { $set, $max })));

  let crowded = false;
  if (urlMarks.length > 0 && !all) {
    const $in = urlMarks.map(({ name }) => markId(name));
    const lasting = (end: number) => ({ ...$max, expiresAt: dateOf(end + MARK_MARGIN_MS) });
    const mark = { $set, $max: lasting(until), $unset: { generation: 1 } };
    const { upsertedCount } = await rows.bulkWrite($in.map((_id) => upsert(_id, mark)));
    // From here on every read sees the marks, so no entry that lacks them outlasts this generation's end.
    const lengths = { $each: urlMarks.map(({ length }) => length) };
    const generation = await rows.findOneAndUpdate(
      { _id: GENERATION_ID },
      { $addToSet: { lengths }, $inc: { marks: upsertedCount } },
      { returnDocument: 'after' },
    );
    if (!generation) return;
    await rows.updateMany(
      { _id: { $in }, ...$set },
      { $set: { generation: generation.value }, $max: lasting(Number(generation.expiresAt)) },
    );
    crowded = (generation.marks ?? 0) > MAX_URL_MARKS;
  }

  if (!all && !crowded) return;
  const old = await rows.findOneAndUpdate({ _id: GENERATION_ID }, newGeneration(at));
  const itsMarks = { _id: { $gt: markId(''), $lt: tokenId('') }, generation: old?.value };
  if (old?.value && old.lengths?.length) rows.deleteMany(itsMarks).catch(() => undefined);
}
