import { databaseContract } from 'forefetch/testing';
import { MongoClient } from 'mongodb';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clientFor } from '../../../src/backends/mongodb/client.js';
import { MongoDatabase } from '../../../src/backends/mongodb/database.js';
import { open } from '../../../src/backends/mongodb/index.js';
import { MAX_PARTS } from '../../../src/backends/part-cap.js';
import { sqlNameOf } from '../../../src/backends/sql/names.js';
import { readSettings } from '../../../src/config/settings.js';
import { Probe } from '../../../src/testing/probe.js';
import { project, redisSettings, shop } from '../../cli/project.js';
import { as } from '../../support/http.js';
import { startMongo, withMongo } from '../../support/mongo.js';
import { freePort } from '../../support/redis.js';
import { redisOptions, SECRET } from '../../support/site.js';
import { decisionTable } from '../decisions.js';
import { answersRightly, journey, prefetchFor, prefetchingWorks, read } from '../faults/notes.js';
import { expectProblem, fileServer, notesOn, unready } from './support.js';

const server = fileServer(startMongo);

const inCollection = ({ prefix }, name, work) =>
  withMongo(server.url, (client) => work(client.db().collection(`${sqlNameOf(prefix)}_${name}`)));

function openingOf(prefix) {
  const settings = readSettings({
    mongodb: server.url,
    secret: SECRET,
    prefix,
    storeTimeout: '5s',
  });
  const problems = { raise: (topic) => expect.fail(topic) };
  return { settings, problems, fenceMs: 5000, now: Date.now, hasApp: () => true };
}

function storeOn(prefix) {
  const { store, close } = open(openingOf(prefix));
  onTestFinished(close);
  return store;
}

describe('the contract', () => {
  databaseContract(test, () => new MongoDatabase(openingOf('contract')));
  decisionTable(() => storeOn('contract'));
});

test('lets no lookup overtake an invalidation that this process has begun', async () => {
  const probe = new Probe(storeOn('contract'));
  await probe.fill();
  const data = { failCommands: ['update'], blockConnection: true, blockTimeMS: 300 };
  await server.admin({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data });
  onTestFinished(() => server.admin({ configureFailPoint: 'failCommand', mode: 'off' }));
  const [, seen] = await Promise.all([probe.invalidate(), probe.see('peek')]);
  expect(seen).toBe('miss invalidated');
});

test('shares entries and every kind of invalidation among instances', async () => {
  await journey(await notesOn(server.url));
});

test('gives each collection a TTL index and each document an expiry, and stores nothing readable', async () => {
  const site = await notesOn(server.url, { learn: true });
  await prefetchFor(site, 'annabel');
  await site.prefetch.invalidate({ urls: ['/other*'], tags: ['note-robert'] });
  await site.prefetch.stats();
  for (const name of ['rows', 'parts', 'ledger']) {
    await inCollection(site.options, name, async (collection) => {
      expect(await collection.indexes()).toContainEqual(
        expect.objectContaining({ key: { expiresAt: 1 }, expireAfterSeconds: 0 }),
      );
      expect(await collection.countDocuments({ expiresAt: { $not: { $type: 'date' } } })).toBe(0);
      const bytes = Buffer.concat(await collection.find({}, { raw: true }).toArray());
      expect(bytes.toString('latin1')).not.toMatch(/annabel|robert|\/note|\/other/);
    });
  }
});

test.each([
  ['head', { $set: { head: Buffer.from('damaged') } }],
  ['type', { $set: { head: 7 } }],
  ['state', { $unset: { state: 1 } }],
])('misses an entry whose %s is damaged, and stores the next', async (_, damage) => {
  const site = await notesOn(server.url, { prefix: 'damage' });
  await prefetchFor(site, 'ann');
  await inCollection(site.options, 'rows', (rows) => rows.updateMany({ _id: /^e/ }, damage));
  expect(await read(await site.another(), 'ann')).toBe('miss');
  await prefetchFor(site, 'ann');
  expect(await read(site, 'ann')).toBe('hit');
});

test('keeps the parts that last longest, up to the cap', async () => {
  const store = storeOn('cap');
  const data = Buffer.from('x');
  const expiresAt = (n) => new Date(Date.now() + 300_000 + n);
  const old = Array.from({ length: MAX_PARTS + 600 }, (_, n) => ({ expiresAt: expiresAt(n) }));
  await inCollection({ prefix: 'cap' }, 'parts', async (parts) => {
    await parts.insertMany(old);
    await store.writePart('newest', data, 590_000);
    await expect.poll(() => parts.estimatedDocumentCount()).toBe(MAX_PARTS);
  });
  expect(await store.readPart('newest')).toEqual(data);
});

test('sends nothing through the app’s client, and leaves it open', async () => {
  const client = new MongoClient(server.url, { monitorCommands: true, raw: true });
  onTestFinished(() => client.close());
  const commands = [];
  client.on('commandStarted', ({ commandName }) => commands.push(commandName));
  const site = await notesOn(client);
  await prefetchFor(site, 'ann');
  expect(await read(await site.another({ mongodb: server.url }), 'ann')).toBe('hit');
  await site.prefetch.close();
  expect(await client.db().command({ ping: 1 })).toMatchObject({ ok: 1 });
  expect(commands).toEqual(['ping']);
});

test.each([
  ['mongodb://a.test:1,b.test:2/shop?replicaSet=rs&tls=true&tlsInsecure=true'],
  ['mongodb+srv://ann:pw@db.shop.test/shop?srvServiceName=own&tlsCAFile=ca.pem'],
  ['mongodb://ann:pw@%2Frun%2Fmongo.sock/shop?authSource=admin&directConnection=true'],
  ['mongodb://[::1]:1/?authMechanism=MONGODB-X509&tls=true', { cert: 'c', key: 'k' }],
])('copies the way to the server from a client of %s', (url, options) => {
  // Neither client connects.
  const wayOf = ({ options: o }) => [
    ...[o.hosts, o.srvHost, o.srvServiceName, o.dbName, o.replicaSet, o.directConnection],
    ...[o.credentials, o.tls, o.tlsCAFile, o.rejectUnauthorized, o.cert, o.key],
  ];
  const client = new MongoClient(url, options);
  expect(wayOf(clientFor(client))).toEqual(wayOf(client));
});

test('leaves its jobs to workers when it has "queueRedis"', async () => {
  const site = await notesOn(server.url, { queueRedis: redisOptions().redis });
  await site.get('/home', as('ann'));
  await expect.poll(async () => (await site.prefetch.stats()).queue.waiting).toBe(1);
  expect(site.seen('stored')).toEqual([]);
  await site.addWorker();
  await expect.poll(() => site.seen('stored')).toHaveLength(1);
  expect(await read(site, 'ann')).toBe('hit');
});

test('is reached by the forefetch command', async () => {
  const settings = { ...redisSettings(''), PREFETCH_MONGODB_URL: server.url };
  const user = project(shop, settings);
  const get = await user.serve();
  const warmed = await user.run('warm', '/api/items/7', '--origin', 'http://shop.test');
  expect(warmed).toMatchObject({ code: 0, stdout: expect.stringContaining('1 stored') });
  await get('/api/items');
  await expect
    .poll(async () => JSON.parse((await user.run('stats', '--json')).stdout), { timeout: 30_000 })
    .toMatchObject({ backend: 'mongodb', problems: [], workers: 1, totals: { prefetches: 2 } });
  expect(await user.run('clear', '--tag', 'items')).toMatchObject({ code: 0 });
  expect((await get('/api/items/1')).cache).toContain('fwd=miss');
});

test('drops the entries that a restore brings back, in a running process and in a new one', async () => {
  const site = await notesOn(server.url);
  await prefetchFor(site, 'ann');
  await prefetchFor(site, 'bob');
  await inCollection(site.options, 'rows', async (rows) => {
    const dump = await rows.find().toArray();
    await Promise.all(['ann', 'bob'].map((user) => site.post('/note', as(user))));
    const beat = async () => (await rows.findOne({ _id: '~' })).beat;
    const written = await beat();
    await expect.poll(beat).toBeGreaterThan(written);
    const restore = () => rows.drop().then(() => rows.insertMany(dump));

    await restore();
    expect(await read(site, 'ann', 1)).not.toBe('hit');
    await prefetchingWorks(site);

    await site.prefetch.close();
    await restore();
    expect(await read(await site.another(), 'bob', 1)).toBe('miss');
  });
});

test('leaves the collections of a later release alone', async () => {
  const later = { _id: '~', schema: 2 };
  await inCollection({ prefix: 'later' }, 'rows', async (rows) => {
    await rows.insertOne(later);
    const site = await unready(server.url, { prefix: 'later' });
    await expectProblem(site, /later release/);
    await answersRightly(site);
    expect(await rows.find().toArray()).toEqual([later]);
  });
});

test('says that a URL is wrong without quoting it, or that nothing answers there', async () => {
  const place = `127.0.0.1:${await freePort()}`;
  const wrong = await unready(`mongodb://ann:hunter2@${place}/app?nonsense=1`);
  await expectProblem(wrong, /driver does not accept.*PREFETCH_MONGODB_URL/);
  await answersRightly(wrong);
  expect(JSON.stringify([wrong.logs, wrong.events])).not.toContain('hunter2');

  const absent = await unready(`mongodb://${place}/app`);
  await expectProblem(absent, /MongoDB cannot be reached.*PREFETCH_MONGODB_URL/);
  await answersRightly(absent);
});

test('serves nothing while writes wait for a lock, though reads are answered', async () => {
  const site = await notesOn(server.url, { storeTimeout: '2s' });
  const writer = await site.another();
  await prefetchFor(site, 'ann');
  await server.admin({ fsync: 1, lock: true });
  try {
    await writer.post('/note', as('ann'));
    expect(await read(site, 'ann', 1)).toBe('bypass');
  } finally {
    await server.admin({ fsyncUnlock: 1 });
  }
  await prefetchingWorks(site);
});

test('runs live while the server is down, and drops every entry when it is back', async () => {
  const site = await notesOn(server.url, { storeTimeout: '2s' });
  await prefetchFor(site, 'ann');
  await server.admin({ fsync: 1 });
  await server.kill();
  await answersRightly(site);
  await server.restart();
  await prefetchingWorks(site);
  expect(await read(site, 'ann')).toBe('miss');
});
