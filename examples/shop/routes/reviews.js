import express from 'express';
import { productTags } from '../changes.js';
import { found, postedText } from '../errors.js';

export function reviewRoutes({ db, auth: { requireUser }, upstream, changed }) {
  const router = express.Router();

  router.post('/:id/reviews', requireUser, upstream, postReview);
  return router;

  async function postReview(req, res) {
    const text = postedText(req);
    const product = found(db.get('SELECT id FROM products WHERE id = ?', req.params.id), 'product');
    const sql = 'INSERT INTO reviews (productId, userId, text) VALUES (?, ?, ?)';
    db.run(sql, product.id, req.user.id, text);
    await changed(req, productTags(req));
    res.status(201).json({ data: { username: req.user.username, text } });
  }
}
