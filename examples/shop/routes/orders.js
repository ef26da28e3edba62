import express from 'express';
import { productTags } from '../changes.js';
import { found, HttpError } from '../errors.js';

const RECENT = 5;

/** Buying, and what the order page asks for apart from the product. */
export function orderRoutes({ db, prefetch, auth: { requireUser }, upstream, changed }) {
  const router = express.Router();
  const [trigger, target] = [prefetch.trigger(), prefetch.target()];
  const tagged = prefetch.target({ tags: productTags });

  router.get('/recent-orders', requireUser, trigger, upstream, listRecent);
  router.get('/orders/:id', requireUser, trigger, target, upstream, showOrder);
  router.get('/orders/:id/lines', requireUser, trigger, target, upstream, listLines);
  router.get('/customers/:id', requireUser, target, upstream, showCustomer);
  router.get('/products/:id/stock', requireUser, tagged, upstream, showStock);
  router.post('/products/:id/orders', requireUser, upstream, buy);
  return router;

  function orderOf({ params, user }) {
    const sql = 'SELECT * FROM orders WHERE id = ? AND userId = ?';
    return found(db.get(sql, params.id, user.id), 'order');
  }

  function listRecent(req, res) {
    const sql = 'SELECT id, placedOn FROM orders WHERE userId = ? ORDER BY id DESC LIMIT ?';
    res.json({ data: db.all(sql, req.user.id, RECENT) });
  }

  function showOrder(req, res) {
    const { id, userId, totalCents, placedOn } = orderOf(req);
    res.json({ data: { id, userId, totalCents, placedOn } });
  }

  function listLines(req, res) {
    const { productId, totalCents } = orderOf(req);
    res.json({ data: [{ productId, quantity: 1, totalCents }] });
  }

  function showCustomer(req, res) {
    const sql = 'SELECT id, username FROM users WHERE id = ? AND id = ?';
    res.json({ data: found(db.get(sql, req.params.id, req.user.id), 'customer') });
  }

  function productOf({ params }) {
    const row = found(db.get('SELECT * FROM products WHERE id = ?', params.id), 'product');
    return { ...row, details: JSON.parse(row.details) };
  }

  async function buy(req, res) {
    const { lastInsertRowid: id } = db.transaction(() => {
      const { id, priceCents, details } = productOf(req);
      const variant = details.variants.find(({ stock }) => stock > 0);
      if (!variant) throw new HttpError(409, 'This product is sold out.');
      variant.stock--;
      db.run('UPDATE products SET details = ? WHERE id = ?', JSON.stringify(details), id);
      const sql =
        'INSERT INTO orders (userId, productId, totalCents, placedOn) VALUES (?, ?, ?, date())';
      return db.run(sql, req.user.id, id, priceCents);
    });
    await changed(req, [...productTags(req), 'sales']);
    res.status(201).json({ data: { id } });
  }

  function showStock(req, res) {
    const { variants } = productOf(req).details;
    res.json({ data: { left: variants.reduce((sum, { stock }) => sum + stock, 0) } });
  }
}
