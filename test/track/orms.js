// Each ORM on the schema of `orm-contract.js`, with a pool of two connections.
import { onTestFinished } from 'vitest';
import { openPool } from './support.js';

async function knex(url) {
  const { default: create } = await import('knex');
  const db = create({ client: 'pg', connection: url, pool: { min: 0, max: 2 } });
  onTestFinished(() => db.destroy());
  const user = (id) => db('users').where({ id }).first();
  const postsOf = (id) => db('posts').where({ user_id: id }).orderBy('id');
  const setBio = (id, bio, on = db) => on('users').where({ id }).update({ bio });
  const addPost = (id) => db('posts').insert({ user_id: id, title: 'new' });
  return {
    ...{ user, postsOf, setBio, addPost },
    nameOf: (id) => db('users').where({ id }).first('name'),
    reads: {
      row: () => user(7),
      list: () => postsOf(7),
      count: () => db('posts').count(),
      join: () =>
        db('posts').join('users', 'users.id', 'user_id').select('bio').orderBy('posts.id'),
    },
    writes: {
      update: () => setBio(7, 'a'),
      insert: () => addPost(7),
      increment: () => db('users').where('id', 7).increment('seen'),
      transaction: () => db.transaction((t) => t.transaction((inner) => setBio(7, 'b', inner))),
      bulk: () => db.batchInsert('posts', [{ user_id: 2 }, { user_id: 7 }]),
      upsert: () => db('users').insert({ id: 7, bio: 'c' }).onConflict('id').merge(),
      move: () => db('posts').whereIn('id', [1, 2]).update({ user_id: 7 }),
      cascade: () => db('users').where({ id: 7 }).del(),
    },
  };
}

async function sequelize(url) {
  const { Sequelize, DataTypes } = await import('sequelize');
  const { TEXT, INTEGER } = DataTypes;
  const db = new Sequelize(url, {
    logging: false,
    pool: { max: 2 },
    define: { timestamps: false },
  });
  onTestFinished(() => db.close());
  const User = db.define('user', { name: TEXT, bio: TEXT, seen: INTEGER });
  const Post = db.define('post', { title: TEXT });
  User.hasMany(Post, { foreignKey: 'user_id' });
  const user = (id) => User.findByPk(id);
  const postsOf = (id) => Post.findAll({ where: { user_id: id }, order: ['id'] });
  const setBio = (id, bio, transaction) => User.update({ bio }, { where: { id }, transaction });
  const addPost = (id) => Post.create({ user_id: id, title: 'new' });
  return {
    ...{ user, postsOf, setBio, addPost },
    nameOf: (id) => User.findByPk(id, { attributes: ['name'] }),
    reads: {
      row: () => user(7),
      list: () => postsOf(7),
      count: () => Post.count(),
      relation: () => User.findByPk(7, { include: Post, order: [[Post, 'id']] }),
    },
    writes: {
      save: async () => (await user(7)).update({ bio: 'a' }),
      insert: () => addPost(7),
      increment: () => User.increment('seen', { where: { id: 7 } }),
      transaction: () => db.transaction((t) => setBio(7, 'b', t)),
      bulk: () => Post.bulkCreate([{ user_id: 2 }, { user_id: 7 }]),
      upsert: () => User.upsert({ id: 7, bio: 'c' }),
      findOrCreate: () => Post.findOrCreate({ where: { user_id: 7, title: 'found' } }),
      move: async () => (await user(7)).addPosts([1, 2]),
      cascade: () => User.destroy({ where: { id: 7 } }),
    },
  };
}

async function typeorm(url) {
  const { DataSource, EntitySchema } = await import('typeorm');
  const id = { type: 'int', primary: true, generated: true };
  const [text, int] = ['text', 'int'].map((type) => ({ type, nullable: true }));
  const entities = [
    {
      name: 'users',
      columns: { id, name: text, bio: text, seen: int },
      relations: { posts: { type: 'one-to-many', target: 'posts', inverseSide: 'user' } },
    },
    {
      name: 'posts',
      columns: { id, title: text, user_id: int },
      relations: {
        user: { type: 'many-to-one', target: 'users', joinColumn: { name: 'user_id' } },
      },
    },
  ].map((entity) => new EntitySchema(entity));
  const db = await new DataSource({ type: 'postgres', url, entities, poolSize: 2 }).initialize();
  onTestFinished(() => db.destroy());
  const [users, posts] = entities.map((entity) => db.getRepository(entity));
  const user = (id) => users.findOneBy({ id });
  const postsOf = (id) => posts.find({ where: { user_id: id }, order: { id: 'ASC' } });
  const addPost = (id) => posts.save({ user_id: id, title: 'new' });
  const withPosts = { relations: { posts: true }, order: { posts: { id: 'ASC' } } };
  return {
    ...{ user, postsOf, addPost },
    setBio: (id, bio) => users.update(id, { bio }),
    nameOf: (id) => users.findOne({ where: { id }, select: { id: true, name: true } }),
    reads: {
      row: () => user(7),
      list: () => postsOf(7),
      count: () => posts.count(),
      relation: () => users.findOne({ where: { id: 7 }, ...withPosts }),
    },
    writes: {
      save: () => users.save({ id: 7, bio: 'a' }),
      insert: () => addPost(7),
      increment: () => users.increment({ id: 7 }, 'seen', 1),
      transaction: () => db.transaction((manager) => manager.update('users', 7, { bio: 'b' })),
      bulk: () => posts.insert([{ user_id: 2 }, { user_id: 7 }]),
      upsert: () => posts.upsert({ id: 6, user_id: 7, title: 'c' }, ['id']),
      move: () => db.createQueryBuilder().relation('users', 'posts').of(7).add([1, 2]),
      cascade: () => users.delete(7),
    },
  };
}

async function drizzle(url) {
  const { eq, inArray, relations, sql } = await import('drizzle-orm');
  const { integer, pgTable, serial, text } = await import('drizzle-orm/pg-core');
  const { drizzle: create } = await import('drizzle-orm/node-postgres');
  const key = () => serial().primaryKey();
  const users = pgTable('users', { id: key(), name: text(), bio: text(), seen: integer() });
  const posts = pgTable('posts', { id: key(), user_id: integer(), title: text() });
  const ofUsers = relations(users, ({ many }) => ({ posts: many(posts) }));
  const ofPosts = relations(posts, ({ one }) => ({
    user: one(users, { fields: [posts.user_id], references: [users.id] }),
  }));
  const db = create(openPool(url, { max: 2 }), { schema: { users, posts, ofUsers, ofPosts } });
  const is = (id) => eq(users.id, id);
  const user = (id) => db.query.users.findFirst({ where: is(id) });
  const postsOf = (id) => db.select().from(posts).where(eq(posts.user_id, id)).orderBy(posts.id);
  const change = (id, values, on = db) => on.update(users).set(values).where(is(id));
  const addPost = (id) => db.insert(posts).values({ user_id: id, title: 'new' });
  const onConflict = { target: users.id, set: { bio: 'c' } };
  return {
    ...{ user, postsOf, addPost },
    setBio: (id, bio) => change(id, { bio }),
    nameOf: (id) => db.select({ name: users.name }).from(users).where(is(id)),
    reads: {
      row: () => user(7),
      list: () => postsOf(7),
      count: () => db.$count(posts),
      relation: () =>
        db.query.users.findFirst({ where: is(7), with: { posts: { orderBy: posts.id } } }),
    },
    writes: {
      update: () => change(7, { bio: 'a' }),
      insert: () => addPost(7),
      increment: () => change(7, { seen: sql`${users.seen} + 1` }),
      transaction: () =>
        db.transaction((t) => t.transaction((inner) => change(7, { bio: 'b' }, inner))),
      bulk: () => db.insert(posts).values([{ user_id: 2 }, { user_id: 7 }]),
      upsert: () => db.insert(users).values({ id: 7 }).onConflictDoUpdate(onConflict),
      move: () =>
        db
          .update(posts)
          .set({ user_id: 7 })
          .where(inArray(posts.id, [1, 2])),
      cascade: () => db.delete(users).where(is(7)),
    },
  };
}

export const ORMS = { Knex: knex, Sequelize: sequelize, TypeORM: typeorm, Drizzle: drizzle };
