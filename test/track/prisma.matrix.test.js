import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { installInCache } from '../../scripts/lib/install-in-cache.js';
import { startCrowd } from './crowd.js';
import { expectNeverStale, expectPrecise, SCHEMA } from './orm-contract.js';
import { createDatabase, EMBEDDED, startTracked } from './support.js';

const MODELS = `
generator client {
  provider = "prisma-client-js"
  output   = "./client"
}
datasource db {
  provider = "postgresql"
}
model users {
  id    Int     @id @default(autoincrement())
  name  String?
  bio   String?
  seen  Int?    @default(0)
  posts posts[]
}
model posts {
  id      Int     @id @default(autoincrement())
  user_id Int?
  title   String?
  user    users?  @relation(fields: [user_id], references: [id], onDelete: Cascade)
}`;

let require;
beforeAll(() => {
  const versions = { prisma: '^7.0.0', '@prisma/client': '^7.0.0', '@prisma/adapter-pg': '^7.0.0' };
  const cwd = installInCache('prisma7', versions);
  writeFileSync(join(cwd, 'schema.prisma'), MODELS);
  // Generating needs no schema engine, but would download one if it were not told of any.
  const env = {
    ...process.env,
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    CHECKPOINT_DISABLE: '1',
  };
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { cwd, env });
  require = createRequire(join(cwd, 'package.json'));
}, 300_000);

function open(connectionString) {
  const { PrismaPg } = require('@prisma/adapter-pg');
  const { PrismaClient } = require('./client');
  const adapter = new PrismaPg({ connectionString, max: 2 });
  const db = new PrismaClient({ adapter, log: [{ emit: 'event', level: 'query' }] });
  onTestFinished(() => db.$disconnect());
  return db;
}

test('Prisma keeps entries that a write cannot alter, and leaves none stale', async () => {
  const db = open(await createDatabase(SCHEMA));
  const site = await startTracked(EMBEDDED, [require('pg')]);
  const user = (id, more) => db.users.findUnique({ where: { id }, ...more });
  const postsOf = (id) => db.posts.findMany({ where: { user_id: id }, orderBy: { id: 'asc' } });
  const change = (id, data, on = db) => on.users.update({ where: { id }, data });
  const addPost = (id) => db.posts.create({ data: { user_id: id, title: 'new' } });
  await expectPrecise(site, {
    ...{ user, postsOf, addPost },
    nameOf: (id) => user(id, { select: { name: true } }),
    setBio: (id, bio) => change(id, { bio }),
  });
  await expectNeverStale(site, {
    reads: {
      row: () => user(7),
      list: () => postsOf(7),
      count: () => db.posts.count(),
      relation: () => user(7, { include: { posts: { orderBy: { id: 'asc' } } } }),
    },
    writes: {
      update: () => change(7, { bio: 'a' }),
      insert: () => addPost(7),
      increment: () => change(7, { seen: { increment: 1 } }),
      transaction: () => db.$transaction((t) => change(7, { bio: 'b' }, t)),
      batch: () => db.$transaction([addPost(7), addPost(2)]),
      bulk: () => db.posts.createMany({ data: [{ user_id: 2 }, { user_id: 7 }] }),
      upsert: () => db.users.upsert({ where: { id: 7 }, create: { id: 7 }, update: { bio: 'c' } }),
      move: () => change(7, { posts: { connect: [{ id: 1 }, { id: 2 }] } }),
      cascade: () => db.users.delete({ where: { id: 7 } }),
    },
  });
});

test('none of 50 requests is stale when Prisma batches their findUnique', async () => {
  let queries = 0;
  const start = (url) => {
    const db = open(url);
    db.$on('query', () => (queries += 1));
    return (id) => db.users.findUnique({ where: { id } });
  };
  const crowd = await startCrowd(EMBEDDED, start, [require('pg')]);
  await crowd.fill({ together: true });
  expect(queries).toBe(1);
  await crowd.expectNoneStale();
});
