import express from 'express';
import { found } from '../errors.js';

const revenueBy = (group) =>
  `SELECT ${group} label, count(*) orders, sum(totalCents) revenueCents FROM orders
   JOIN products ON products.id = productId JOIN users ON users.id = userId GROUP BY 1 ORDER BY 1`;

const REPORTS = new Map([
  ['months', revenueBy('substr(placedOn, 1, 7)')],
  ['categories', revenueBy('category')],
  ['customers', revenueBy('username')],
]);

export function adminRoutes({ db, prefetch, auth, upstream }) {
  const router = express.Router();

  router.use(auth.requireUser, auth.requireAdmin);
  router.get('/overview', prefetch.trigger(), upstream, showOverview);
  router.get(
    '/reports/:name',
    prefetch.target({ ttl: '30s', tags: ['sales'] }),
    upstream,
    showReport,
  );
  return router;

  function showOverview(req, res) {
    const totals = db.get('SELECT count(*) orders, sum(totalCents) revenueCents FROM orders');
    res.json({ data: { ...totals, reports: [...REPORTS.keys()] } });
  }

  function showReport(req, res) {
    res.json({ data: db.all(found(REPORTS.get(req.params.name), 'report')) });
  }
}
