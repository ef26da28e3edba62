import { randomBytes, scryptSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { CATEGORIES, makeProduct } from './products.js';

export const ACCOUNTS = {
  shopper: { username: 'shopper', password: 'shopper-password' },
  student: { username: 'student', password: 'student-password' },
  admin: { username: 'admin', password: 'admin-password' },
};

const PRODUCTS = 800;
const ORDERS = 75;
const LESSONS = ['Choosing beans', 'Grinding', 'Water and heat', 'Pouring'];

/** Fills an empty database. The transaction lets web and worker start at the same moment. */
export function seed(db) {
  if (!isSeeded(db)) fill(db);
  // Apart from the rest, since the file of an earlier release lacks this table.
  db.transaction(() => db.exec(sqlOf('reviews.sql')));
}

function fill(db) {
  // Hashing is slow by design, so it happens before the lock is taken.
  const users = Object.values(ACCOUNTS).map(makeUser);
  db.transaction(() => {
    if (isSeeded(db)) return;
    db.exec(sqlOf('schema.sql'));
    for (const name of ['token', 'session']) insert(db, 'secrets', { name, value: randomHex() });
    for (const user of users) insert(db, 'users', user);
    seedSales(db, users.length);
    seedReading(db);
  });
}

const isSeeded = (db) => db.get("SELECT 1 FROM sqlite_schema WHERE name = 'users'") !== null;

const sqlOf = (file) => readFileSync(new URL(file, import.meta.url), 'utf8');

const randomHex = () => randomBytes(32).toString('hex');

function makeUser({ username, password }) {
  const salt = randomHex();
  const role = username === 'admin' ? 'admin' : 'customer';
  return { username, role, salt, passwordHash: scryptSync(password, salt, 32) };
}

function seedSales(db, userCount) {
  for (let id = 1; id <= PRODUCTS; id++) {
    const product = makeProduct(id);
    insert(db, 'products', { ...product, details: JSON.stringify(product.details) });
  }
  for (let id = 1; id <= ORDERS; id++) {
    const product = makeProduct(((id * 37) % PRODUCTS) + 1);
    insert(db, 'orders', {
      userId: ((id - 1) % userCount) + 1,
      productId: product.id,
      totalCents: product.priceCents,
      placedOn: new Date(Date.UTC(2025, 0, id * 4)).toISOString().slice(0, 10),
    });
  }
}

function seedReading(db) {
  LESSONS.forEach((title, index) => {
    insert(db, 'lessons', { course: 'coffee', number: index + 1, title });
  });
  for (const category of CATEGORIES) {
    for (const topic of ['Choosing', 'Cleaning', 'Repairing']) {
      const articleId = insert(db, 'articles', { category, title: `${topic} ${category} gear` });
      insert(db, 'comments', { articleId, userId: 2, text: `More on ${category} gear, please.` });
    }
  }
}

function insert(db, table, row) {
  const columns = Object.keys(row);
  const sql = `INSERT INTO ${table} (${columns}) VALUES (${columns.map(() => '?')})`;
  return db.run(sql, ...Object.values(row)).lastInsertRowid;
}
