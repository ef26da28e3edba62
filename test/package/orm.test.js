// The manual of 0.1.0 had users copy the files of fixtures/orm-recipe. They must keep working.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import express from 'express';
import knex from 'knex';
import SqliteClient from 'knex/lib/dialects/sqlite3/index.js';
import { DataTypes, Sequelize } from 'sequelize';
import {
  afterAll,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest';
import { as, clientOf, listen, shut } from '../support/http.js';
import { sqlite } from '../support/sqlite3.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const ENGINE = `import { createPrefetch } from 'forefetch';
const id = { strategy: 'fromParam', key: 'id' };
const rule = { trigger: { route: '/start/:id' }, targets: [{ route: '/next/:id', params: { id } }] };
export const prefetch = createPrefetch({ rules: { rules: [rule] } });`;

function copyRecipe() {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache', 'orm-'));
  cpSync(join(ROOT, 'test/package/fixtures/orm-recipe'), folder, { recursive: true });
  writeFileSync(join(folder, 'prefetch.js'), ENGINE);
  return folder;
}

async function onSequelize(folder, storage) {
  const { tagQueries } = await import(join(folder, 'sequelize-tags.js'));
  const db = new Sequelize({ dialect: 'sqlite', dialectModule: sqlite, storage, logging: false });
  tagQueries(db);
  const Product = db.define('product', { price: DataTypes.INTEGER }, { timestamps: false });
  const Review = db.define('review', {}, { timestamps: false });
  Product.hasMany(Review);
  return {
    raw: (sql) => db.query(sql),
    one: (id) => Product.findByPk(id),
    list: () => Product.findAll(),
    reviewed: () => Product.findAll({ include: { model: Review, required: true } }),
    update: async (id, price, transaction) =>
      (await Product.findByPk(id, { transaction })).update({ price }, { transaction }),
    remove: async (id) => (await Product.findByPk(id)).destroy(),
    insert: (price) => Product.create({ price }),
    insertMany: (rows) => Product.bulkCreate(rows),
    updateAll: (price) => Product.update({ price }, { where: {} }),
    increment: () => Product.increment('price', { where: {} }),
    upsert: (row) => Product.upsert(row),
    transaction: (work, transaction) => db.transaction({ transaction }, work),
    close: () => db.close(),
  };
}

async function onKnex(folder, filename) {
  const { withTags } = await import(join(folder, 'knex-tags.js'));
  class Client extends SqliteClient {
    _driver() {
      return sqlite;
    }
  }
  const db = knex({
    client: withTags(Client),
    connection: { filename },
    useNullAsDefault: true,
    pool: { min: 0, max: 2 },
  });
  const row = (id, on = db) => on('products').where({ id }).queryContext({ id });
  return {
    raw: (sql) => db.raw(sql),
    one: (id) => row(id).first(),
    list: () => db('products'),
    reviewed: () => db('products').join('reviews', 'productId', 'products.id'),
    update: (id, price, transaction) => row(id, transaction).update({ price }),
    remove: (id) => row(id).del(),
    insert: (price) => db('products').insert({ price }),
    insertMany: (rows) => db.batchInsert('products', rows),
    updateAll: (price) => db('products').update({ price }),
    increment: () => db('products').increment('price'),
    upsert: (values) => db('products').insert(values).onConflict('id').merge(),
    transaction: (work, outer = db) => outer.transaction(work),
    close: () => db.destroy(),
  };
}

describe.each([
  ['Sequelize', onSequelize],
  ['Knex', onKnex],
])('docs/orm.md with %s', (_, open) => {
  let folder, prefetch, db, server, client, work, afterRead;

  beforeAll(async () => {
    folder = copyRecipe();
    ({ prefetch } = await import(join(folder, 'prefetch.js')));
    const { trackRequest } = await import(join(folder, 'query-tags.js'));
    db = await open(folder, join(folder, 'shop.db'));
    await db.raw('create table products (id integer primary key, price integer)');
    await db.raw('create table reviews (id integer primary key, productId integer)');

    const app = express();
    prefetch.attach(app);
    app.use(express.json());
    app.use(trackRequest);
    app.use((req, res, next) => ((req.user = { id: req.headers.authorization }), next()));
    const answer = (query) => async (req, res) => {
      const found = await query(req.params.id);
      await afterRead?.();
      res.json(found ?? null);
    };
    app.get('/products', prefetch.cache(), answer(db.list));
    app.get('/reviewed', prefetch.cache(), answer(db.reviewed));
    app.get('/products/:id', prefetch.cache(), answer(db.one));
    app.get('/start/:id', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/next/:id', prefetch.target(), answer(db.one));
    app.post('/write', async (req, res) => (await work(), res.json({})));
    server = await listen(app);
    client = clientOf(server.address().port);
  });

  afterAll(async () => {
    await Promise.all([shut(server), prefetch.close(), db.close()]);
    rmSync(folder, { recursive: true });
  });

  const read = (path) => client.get(path, as('reader'));
  /** By another user, since the writer's own entries would go without any tag. */
  async function write(given) {
    work = given;
    return (await client.post('/write', as('writer'), {})).status;
  }

  const PATHS = ['/products', '/products/1', '/products/2', '/reviewed'];
  async function missed() {
    const paths = [];
    for (const path of PATHS) if ((await read(path)).outcome !== 'hit') paths.push(path);
    await prefetch.idle();
    return paths;
  }

  beforeEach(async () => {
    afterRead = undefined;
    await db.raw('delete from reviews');
    await db.raw('delete from products');
    await db.raw('insert into products values (1, 10), (2, 20)');
    await missed();
    expect(await missed()).toEqual([]);
  });

  const LISTS = ['/products', '/reviewed'];
  const FIRST = ['/products', '/products/1', '/reviewed'];

  test.for([
    ['an update', () => db.update(1, 11), FIRST],
    ['a delete', () => db.remove(1), FIRST],
    ['a bulk update', () => db.updateAll(5), PATHS],
    ['a bulk insert', () => db.insertMany([{ price: 1 }, { price: 2 }]), PATHS],
    ['an increment', () => db.increment(), PATHS],
    ['an upsert', () => db.upsert({ id: 1, price: 11 }), PATHS],
    ['raw SQL', () => db.raw('update products set price = 0'), PATHS],
    ['a write to a joined table', () => db.raw('insert into reviews values (1, 1)'), ['/reviewed']],
  ])('%s drops what it may have changed', async ([, change, paths]) => {
    expect(await write(change)).toBe(200);
    expect(await missed()).toEqual(paths);
  });

  test('an insert shows in the lists', async () => {
    await write(() => db.insert(30));
    expect(await missed()).toEqual(expect.arrayContaining(LISTS));
    expect((await read('/products')).json).toHaveLength(3);
  });

  test('another spelling of an id is dropped too', async () => {
    expect((await read('/products/01')).json.price).toBe(10);
    await write(() => db.update(1, 11));
    expect((await read('/products/01')).json.price).toBe(11);
  });

  test('nothing is dropped until the outermost commit', async () => {
    let early;
    await write(() =>
      db.transaction(async (outer) => {
        await db.transaction((inner) => db.update(1, 11, inner), outer);
        early = await missed();
      }),
    );
    expect(early).toEqual([]);
    expect(await missed()).toEqual(FIRST);
    expect((await read('/products/1')).json.price).toBe(11);
  });

  test('a rollback drops nothing, then or at the next commit', async () => {
    const failing = async (transaction) => {
      await db.update(1, 11, transaction);
      throw new Error('out of stock');
    };
    expect(await write(() => db.transaction(failing))).toBe(500);
    await write(() => db.transaction(async () => {}));
    expect(await missed()).toEqual([]);
  });

  test.for([
    ['a write', () => db.update(1, 11)],
    ['a commit', () => db.transaction((transaction) => db.update(1, 11, transaction))],
  ])('%s is visible before its drop, and answered after it', async ([, change]) => {
    const trace = [];
    const { invalidate } = prefetch;
    const spy = vi.spyOn(prefetch, 'invalidate').mockImplementation(async (what) => {
      trace.push(`price ${(await read('/next/1')).json.price}`);
      await invalidate(what);
      trace.push('dropped');
    });
    onTestFinished(() => spy.mockRestore());
    await write(async () => (await change(), trace.push('returned')));
    expect(trace).toEqual(['price 11', 'dropped', 'returned']);
  });

  test('a write succeeds when its drop fails', async () => {
    const log = vi.spyOn(console, 'error').mockReturnValue();
    vi.spyOn(prefetch, 'invalidate').mockRejectedValue(new Error('the store is away'));
    onTestFinished(() => vi.restoreAllMocks());
    expect(await write(() => db.update(1, 11))).toBe(200);
    expect(log).toHaveBeenCalledOnce();
  });

  test('a write outside any request drops too', async () => {
    await db.update(1, 11);
    expect(await missed()).toEqual(FIRST);
  });

  test('a prefetch gets the tags of its own queries', async () => {
    await Promise.all([read('/start/1'), read('/start/2')]);
    await prefetch.idle();
    await write(() => db.update(1, 11));
    expect(await read('/next/1')).toMatchObject({ outcome: 'miss', json: { price: 11 } });
    expect(await read('/next/2')).toMatchObject({ outcome: 'hit', json: { price: 20 } });
  });

  test('a prefetch that read before the write is not stored', async () => {
    let overtaken = false;
    await write(() => db.insert(30));
    afterRead = async () => {
      afterRead = undefined;
      overtaken = (await write(() => db.update(3, 31))) === 200;
    };
    await read('/start/3');
    await prefetch.idle();
    expect(overtaken).toBe(true);
    expect(await read('/next/3')).toMatchObject({ outcome: 'miss', json: { price: 31 } });
  });
});
