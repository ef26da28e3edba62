import express from 'express';
import { found } from '../errors.js';

const RECENT = 5;

/** What the order page asks for, apart from the product. */
export function orderRoutes({ db, prefetch, auth: { requireUser }, upstream }) {
  const router = express.Router();
  const [trigger, target] = [prefetch.trigger(), prefetch.target()];

  router.get('/recent-orders', requireUser, trigger, upstream, listRecent);
  router.get('/orders/:id', requireUser, trigger, target, upstream, showOrder);
  router.get('/orders/:id/lines', requireUser, trigger, target, upstream, listLines);
  router.get('/customers/:id', requireUser, target, upstream, showCustomer);
  router.get('/products/:id/stock', requireUser, target, upstream, showStock);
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

  function showStock(req, res) {
    const row = db.get('SELECT details FROM products WHERE id = ?', req.params.id);
    const { variants } = JSON.parse(found(row, 'product').details);
    res.json({ data: { left: variants.reduce((sum, { stock }) => sum + stock, 0) } });
  }
}
