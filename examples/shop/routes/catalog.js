import express from 'express';
import { productTags } from '../changes.js';
import { found, oneOf, positiveInteger } from '../errors.js';
import { CATEGORIES } from '../products.js';

const PER_PAGE = 20;
const ORDER_BY = { id: 'id', price: 'priceCents, id', rating: 'rating DESC, id' };

export function catalogRoutes({ db, prefetch, auth: { requireUser }, upstream }) {
  const router = express.Router();
  const tagged = (tags) => prefetch.target({ tags });

  router.get('/products', requireUser, prefetch.trigger(), prefetch.target(), upstream, listPage);
  router.get('/products/:id', requireUser, tagged(productTags), upstream, showProduct);
  router.get('/categories', requireUser, prefetch.trigger(), upstream, listCategories);
  router.get('/catalog', requireUser, tagged(['sales']), upstream, listEverything);
  return router;

  function listPage(req, res) {
    const page = positiveInteger(req.query.page ?? '1', 'page');
    const sort = oneOf(req.query.sort ?? 'id', Object.keys(ORDER_BY), 'sort');
    const category = req.query.category ? oneOf(req.query.category, CATEGORIES, 'category') : null;
    const rows = db.all(
      `SELECT id, name, category, priceCents, rating FROM products
       WHERE category = coalesce(?, category) ORDER BY ${ORDER_BY[sort]} LIMIT ? OFFSET ?`,
      category,
      PER_PAGE + 1,
      (page - 1) * PER_PAGE,
    );
    res.json({ data: rows.slice(0, PER_PAGE), meta: { page, hasNext: rows.length > PER_PAGE } });
  }

  function showProduct(req, res) {
    const row = db.get('SELECT * FROM products WHERE id = ?', req.params.id);
    const product = withDetails(found(row, 'product'));
    const sql = `SELECT username, text FROM reviews JOIN users ON users.id = userId
                 WHERE productId = ? ORDER BY reviews.id DESC LIMIT 20`;
    res.json({ data: { ...product, reviews: db.all(sql, product.id) } });
  }

  function listCategories(req, res) {
    res.json({ data: db.all('SELECT category, count(*) products FROM products GROUP BY 1') });
  }

  function listEverything(req, res) {
    res.json({ data: db.all('SELECT * FROM products ORDER BY id').map(withDetails) });
  }
}

const withDetails = ({ details, ...product }) => ({ ...product, ...JSON.parse(details) });
