// Which commands drop which entries on MongoDB. @own-process
import { randomUUID } from 'node:crypto';
import * as mongodb from 'mongodb';
import mongoose from 'mongoose';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startReplicaSet } from '../support/mongo.js';
import { EMBEDDED, startOnPostgres, startTracked } from './support.js';

const { Decimal128, Double, Long, MongoClient, ObjectId } = mongodb;
const OID = 'a0eebc999c0b4ef8bb6d6bb9';
const CASELESS = { collation: { locale: 'en', strength: 2 } };

let set;
beforeAll(async () => void (set = await startReplicaSet(1)), 600_000);
afterAll(() => set?.stop());

/** The client is connected, and `prepare` has run, before the engine is made. */
async function start({ prepare, ignore, ...options } = {}) {
  const client = await new MongoClient(set.url, { maxPoolSize: 2, ...options }).connect();
  onTestFinished(() => client.close());
  const db = client.db(`app_${randomUUID().slice(0, 8)}`);
  const c = new Proxy({ db, client }, { get: (own, name) => own[name] ?? db.collection(name) });
  await c.users.insertMany([7, 8, new ObjectId(OID)].map((_id) => ({ _id, name: 'a', bio: 'b' })));
  await c.posts.insertMany([1, 2, 3].map((_id) => ({ _id, user_id: 1 + (_id >> 1), title: 't' })));
  await prepare?.(c);
  const site = await startTracked(EMBEDDED, { drivers: [mongodb, mongoose.mongo], ignore });
  return { site, c };
}

const user = (c) => c.users.findOne({ _id: 7 });
const name = (c) => c.users.findOne({ _id: 7 }, { projection: { name: 1 } });
const list = (c) => c.posts.find({ user_id: 1 }).toArray();
const all = (table, filter, options) => (c) => c[table].find(filter, options).toArray();
const piped =
  (...stages) =>
  (c) =>
    c.users.aggregate(stages).toArray();
const bio = (_id, options) => (c) => c.users.updateOne({ _id }, { $set: { bio: 'n' } }, options);
const post = (fields) => (c) => c.posts.insertOne({ ...fields });
const POST = post({ user_id: 1 });
const LOOKUP = { $lookup: { from: 'posts', pipeline: [], as: 'posts' } };
const GRAPH = { startWith: 1, connectFromField: 'x', connectToField: 'user_id', as: 'posts' };
const create =
  (table, options, ...documents) =>
  async (c) => {
    await c.db.createCollection(table, options);
    for (const document of documents) await c[table].insertOne(document);
  };
const inTransaction = (work) => (c) =>
  c.client.withSession((session) => session.withTransaction(() => work(c, session)));
const bulk = (_id) => (c) =>
  c.client.bulkWrite([
    {
      namespace: c.users.namespace,
      name: 'updateOne',
      filter: { _id },
      update: { $set: { a: 1 } },
    },
  ]);
const failOnce = (command, data) =>
  set.nodes[0].admin({
    configureFailPoint: 'failCommand',
    mode: { times: 1 },
    data: { failCommands: [command], ...data },
  });

const DROPPED = {
  'its document': [user, bio(7)],
  'its document, as a long': [user, bio(Long.fromNumber(7))],
  'its document, as a decimal': [user, bio(new Decimal128('7.00'))],
  'its document, by ObjectId': [all('users', { _id: new ObjectId(OID) }), bio(new ObjectId(OID))],
  'its document, by a range': [user, bio({ $lt: 8 })],
  'a replacement': [name, (c) => c.users.replaceOne({ _id: 7 }, { bio: 'x' })],
  'a pipeline': [name, (c) => c.users.updateOne({ _id: 7 }, [{ $set: { name: '$bio' } }])],
  'a renamed field': [name, (c) => c.users.updateOne({ _id: 7 }, { $rename: { bio: 'name' } })],
  'a delete': [user, (c) => c.users.deleteMany({ name: 'a' })],
  findAndModify: [user, (c) => c.users.findOneAndDelete({ _id: 7 })],
  'an insert of a double': [list, post({ user_id: new Double(1) })],
  'an insert of an array': [list, post({ user_id: [5, 1] })],
  'an insert without the field': [all('posts', { user_id: null }), post({})],
  'an insert under a path': [all('posts', { 'a.b': 1 }), post({ a: [{ b: 1 }] })],
  'an upsert': [
    list,
    (c) => c.posts.updateOne({ user_id: 1, x: 1 }, { $set: { y: 1 } }, { upsert: true }),
  ],
  'a move into the list': [list, (c) => c.posts.updateOne({ _id: 3 }, { $set: { user_id: 1 } })],
  'a later batch': [all('users', { name: 'a' }, { batchSize: 1 }), bio(8)],
  'a count': [(c) => c.posts.countDocuments({ user_id: 1 }), POST],
  distinct: [(c) => c.users.distinct('bio'), bio(8)],
  $lookup: [piped({ $facet: { a: [LOOKUP] } }), POST],
  $graphLookup: [piped({ $graphLookup: { from: 'posts', ...GRAPH } }), POST],
  $unionWith: [piped({ $unionWith: 'posts' }), POST],
  $out: [list, piped({ $out: 'posts' })],
  $merge: [all('posts'), piped({ $merge: { into: 'posts' } })],
  'a bulk write that fails halfway': [
    list,
    (c) => expect(c.posts.insertMany([{ user_id: 1 }, { _id: 1 }])).rejects.toThrow('E11000'),
  ],
  'the client’s bulk write': [user, bulk(7)],
  'a view': [all('v'), POST, create('v', { viewOn: 'users', pipeline: [LOOKUP] })],
  'a new view': [all('v'), create('v', { viewOn: 'users' })],
  'a capped collection': [
    all('log', { _id: 1 }),
    (c) => c.log.insertOne({ _id: 2 }),
    create('log', { capped: true, size: 4096, max: 1 }, { _id: 1 }),
  ],
  'a time series': [
    all('log', { m: 1 }),
    (c) => c.log.insertOne({ at: new Date(), m: 1 }),
    create('log', { timeseries: { timeField: 'at', metaField: 'm' } }),
  ],
  'a collation': [all('posts', { title: 'X' }, CASELESS), post({ title: 'x' })],
  'a default collation': [
    all('tags', { _id: 'a' }),
    (c) => c.tags.deleteOne({ _id: 'A' }),
    create('tags', CASELESS, { _id: 'a' }),
  ],
  'a drop': [user, (c) => c.users.drop()],
  'a rename': [user, (c) => c.users.rename('people')],
  'db.command': [user, (c) => c.db.command({ delete: 'users', deletes: [{ q: {}, limit: 0 }] })],
  'an unknown command': [
    user,
    (c) => c.db.admin().command({ applyOps: [{ op: 'd', ns: c.users.namespace, o: { _id: 7 } }] }),
  ],
  'a transaction': [user, inTransaction((c, session) => bio(7, { session })(c))],
  'a commit that is sent again': [
    user,
    inTransaction(async (c, session) => {
      await bio(7, { session })(c);
      await failOnce('commitTransaction', { closeConnection: true });
    }),
  ],
  'a write without an answer': [
    user,
    async (c) => {
      await bio(7, { writeConcern: { w: 0 } })(c);
      await expect.poll(() => user(c)).toMatchObject({ bio: 'n' });
    },
  ],
};

const KEPT = {
  'another document': [user, bio(8)],
  'another document, in the client’s bulk write': [user, bulk(8)],
  'another document, in a transaction': [
    user,
    inTransaction((c, session) => bio(8, { session })(c)),
  ],
  'another field': [name, bio(7)],
  'another list': [list, post({ user_id: 2 })],
  'a document outside the list': [list, (c) => c.posts.updateOne({ _id: 3 }, { $set: { x: 1 } })],
  'a field that is not counted': [(c) => c.users.countDocuments({ name: 'a' }), bio(7)],
  'a write that meets nothing': [user, (c) => c.users.deleteMany({ name: 'z' })],
  'an abort': [
    user,
    inTransaction(async (c, session) => {
      await bio(7, { session })(c);
      await session.abortTransaction();
    }),
  ],
  'routine commands': [
    piped(),
    async (c) => {
      await c.db.command({ ping: 1 });
      await c.db.listCollections().toArray();
      await c.db.createCollection('fresh');
      await c.fresh.createIndex({ a: 1 });
    },
  ],
};

describe.each([
  ['drops', DROPPED, 'expectDropped'],
  ['keeps', KEPT, 'expectKept'],
])('%s an entry', (_, cases, check) => {
  test.each(Object.entries(cases))('after %s', async (_, [read, change, prepare]) => {
    const { site, c } = await start({ prepare });
    await site[check](
      () => read(c),
      () => change(c),
    );
  });
});

test('ignores a path into a document', async () => {
  const { site, c } = await start({ ignore: ['users.meta.seen'] });
  const touch = (path) => () => c.users.updateOne({ _id: 7 }, { $inc: { [path]: 1 } });
  const get = site.reader(() => user(c));
  await get();
  await site.write(touch('meta.seen'));
  expect((await get()).outcome).toBe('hit');
  await site.expectDropped(() => user(c), touch('meta.other'));
});

test('does not store a GET that writes', async () => {
  const { site, c } = await start();
  const get = site.reader(async () => void (await POST(c)));
  await get();
  expect((await get()).outcome).not.toBe('hit');
});

test('leaves an error and its stack as they are', async () => {
  const { site, c } = await start();
  const stacks = [];
  for (const isLast of [false, true]) {
    if (isLast) await site.prefetch.close();
    stacks.push(await c.users.findOne({ $no: 1 }).catch((error) => error.stack));
  }
  expect(stacks[0]).toContain('Server.command');
  expect(stacks[0]).toBe(stacks[1]);
});

test('works beneath Mongoose', async () => {
  const { site, c } = await start();
  const connection = mongoose.createConnection(set.url, { dbName: c.db.databaseName });
  onTestFinished(() => connection.close());
  const schema = new mongoose.Schema({ owner: { type: Number, index: true }, tags: [String] });
  const Note = connection.model('Note', schema);
  await Note.init();
  const [mine, other] = await Note.create([{ owner: 1 }, { owner: 2 }]);
  const tag = (note) => () => (note.tags.push('a'), note.save());
  const owned = () => Note.find({ owner: 1 }).exec();
  await site.expectKept(() => Note.findById(mine.id).exec(), tag(other));
  await site.expectDropped(() => Note.findById(mine.id).exec(), tag(mine));
  await site.expectKept(owned, () => Note.create({ owner: 2 }));
  await site.expectDropped(owned, () => Note.create({ owner: 1 }));
  await site.expectDropped(owned, () =>
    connection.transaction((session) => mine.deleteOne({ session })),
  );
});

test('gives each request its own reads on a full pool', async () => {
  const ids = Array.from({ length: 12 }, (_, index) => 100 + index);
  const prepare = (c) => c.users.insertMany(ids.map((_id) => ({ _id })));
  const { site, c } = await start({ prepare, maxPoolSize: 1 });
  const readers = ids.map((_id) => site.reader(() => c.users.findOne({ _id })));
  await Promise.all(readers.map((get) => get()));
  for (const [index, _id] of ids.entries()) {
    expect((await readers[index]()).outcome).toBe('hit');
    await site.write(() => bio(_id)(c));
    expect((await readers[index]()).json).toEqual({ _id, bio: 'n' });
  }
});

test('gives no stale answer to random reads and writes', async () => {
  const { site, c } = await start();
  let seed = 22;
  const pick = (...items) => items[((seed = (seed * 48271) % 2147483647) >> 8) % items.length];
  const id = () => pick(1, 2, 3, 4, 5, new Double(2), Long.fromNumber(3));
  const field = () => pick('a', 'b', 'c');
  const value = () => pick(1, 2, new Decimal128('1.0'), 'x', null, [1, 2], { d: 1 });
  const filter = () =>
    pick(
      { _id: id() },
      { _id: { $in: [id(), id()] } },
      { [field()]: value() },
      { [field()]: pick(1, 2), [field()]: { $ne: value() } },
      { [`${field()}.d`]: 1 },
      { $or: [{ _id: id() }, { [field()]: value() }] },
    );
  const fields = () => ({ [field()]: value(), [field()]: value() });
  const update = () =>
    pick({ $set: fields() }, { $unset: { [field()]: 1 } }, { $rename: { a: 'b' } }, [
      { $unset: 'c' },
    ]);
  const reads = Array.from({ length: 24 }, () => {
    const [where, projection] = [filter(), pick({}, { [field()]: 1 }, { [field()]: 0 })];
    const find = all('items', where, { projection, sort: { _id: 1 }, limit: pick(0, 1) });
    const read = pick(find, find, () => c.items.countDocuments(where));
    return { live: () => read(c), get: site.reader(() => read(c)) };
  });
  const write = () =>
    pick(
      () => c.items.insertOne({ _id: id(), ...fields() }),
      () => c.items.insertOne({ _id: id(), ...fields() }),
      () => c.items.updateMany(filter(), update()),
      () => c.items.updateOne({ _id: id() }, update(), { upsert: true }),
      () => c.items.replaceOne(filter(), fields()),
      () => c.items.findOneAndUpdate(filter(), update()),
      () => c.items.deleteOne(filter()),
    )().catch((error) => expect(error.code).toBe(11000));
  let hits = 0;
  for (let round = 0; round < 50; round++) {
    await site.write(async () => void (await write()));
    const checks = reads.map(async ({ live, get }) => {
      const { outcome, json } = await get();
      if (outcome === 'hit') hits += 1;
      expect(json, `round ${round}`).toEqual(JSON.parse(JSON.stringify(await live())));
    });
    await Promise.all(checks);
  }
  expect(hits).toBeGreaterThan(400);
}, 60_000);

test('a misspelt name in ignore is reported once every driver has been used', async () => {
  const client = new MongoClient(set.url);
  onTestFinished(() => client.close());
  const db = client.db(`app_${randomUUID().slice(0, 8)}`);
  for (const table of ['user', 'events']) await db.createCollection(table);
  const track = { drivers: [pg, mongodb], ignore: ['user.seen', 'event'] };
  const site = await startOnPostgres(EMBEDDED, 'CREATE TABLE users (seen int)', { track });
  const advice = async () =>
    (await site.prefetch.stats()).problems.flatMap(({ code, cure }) =>
      code === 'track' ? cure : [],
    );
  await site.reader(site.rows('SELECT * FROM users'))();
  expect(await advice()).toEqual([]);
  await site.reader(() => db.collection('user').findOne())();
  expect(await advice()).toEqual(['Did you mean "events"?']);
});
