import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import express from 'express';
import { HttpError, positiveInteger } from '../errors.js';

const ORDERS_PER_PAGE = 10;

export function accountRoutes({ db, prefetch, auth, upstream, changed }) {
  const router = express.Router();
  const { requireUser } = auth;
  const image = express.raw({ type: ['image/png', 'image/jpeg'], limit: '256kb' });

  router.post('/login', prefetch.trigger(), logInWithToken);
  router.post('/session', prefetch.trigger(), logInWithCookie);
  router.delete('/session', logOut);
  router.get('/profile', requireUser, prefetch.target(), upstream, showProfile);
  router.put('/profile/avatar', requireUser, image, prefetch.trigger(), upstream, saveAvatar);
  router.get('/dashboard', requireUser, prefetch.target(), upstream, showDashboard);
  router.get('/orders', requireUser, prefetch.trigger(), prefetch.target(), upstream, listOrders);
  return router;

  async function logInWithToken(req, res) {
    const user = await auth.checkPassword(req.body);
    res.json({ data: { user, token: auth.issueToken(user) } });
  }

  async function logInWithCookie(req, res) {
    const user = await auth.checkPassword(req.body);
    await promisify(req.session.regenerate).call(req.session);
    req.session.userId = user.id;
    res.json({ data: { user } });
  }

  async function logOut(req, res) {
    await promisify(req.session.destroy).call(req.session);
    res.clearCookie('connect.sid').status(204).end();
  }

  function showProfile(req, res) {
    const { avatar } = db.get('SELECT avatar FROM users WHERE id = ?', req.user.id);
    res.json({ data: { ...req.user, avatar: avatar && describeImage(avatar) } });
  }

  async function saveAvatar(req, res) {
    if (!Buffer.isBuffer(req.body) || req.body.length === 0) {
      throw new HttpError(415, 'Send the image as the body, typed image/png or image/jpeg.');
    }
    db.run('UPDATE users SET avatar = ? WHERE id = ?', req.body, req.user.id);
    await changed(req);
    res.status(204).end();
  }

  function showDashboard(req, res) {
    const sql = 'SELECT count(*) orders, total(totalCents) spentCents FROM orders WHERE userId = ?';
    res.json({ data: { username: req.user.username, ...db.get(sql, req.user.id) } });
  }

  function listOrders(req, res) {
    const { cursor } = req.query;
    const after = cursor === undefined ? 0 : positiveInteger(cursor, 'cursor');
    const sql = 'SELECT * FROM orders WHERE userId = ? AND id > ? ORDER BY id LIMIT ?';
    const rows = db.all(sql, req.user.id, after, ORDERS_PER_PAGE + 1);
    const data = rows.slice(0, ORDERS_PER_PAGE);
    if (rows.length > data.length) res.links({ next: `/api/orders?cursor=${data.at(-1).id}` });
    res.json({ data });
  }
}

function describeImage(bytes) {
  return { bytes: bytes.length, sha256: createHash('sha256').update(bytes).digest('hex') };
}
