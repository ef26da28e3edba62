import express from 'express';
import { found, postedText } from '../errors.js';

const commentsTag = (req) => `comments:${Number(req.params.id)}`;

export function articleRoutes({ db, prefetch, auth: { requireUser }, upstream, changed }) {
  const router = express.Router();
  const tagged = prefetch.target({ tags: (req) => [commentsTag(req)] });

  router.get('/:id', requireUser, prefetch.trigger(), upstream, showArticle);
  router.get('/:id/related', requireUser, prefetch.target(), upstream, listRelated);
  router.get('/:id/comments', requireUser, tagged, upstream, listComments);
  router.post('/:id/comments', requireUser, prefetch.trigger(), upstream, postComment);
  return router;

  function articleOf(req) {
    return found(db.get('SELECT * FROM articles WHERE id = ?', req.params.id), 'article');
  }

  function showArticle(req, res) {
    res.json({ data: articleOf(req) });
  }

  function listRelated(req, res) {
    const { id, category } = articleOf(req);
    const sql = 'SELECT * FROM articles WHERE category = ? AND id != ? ORDER BY id';
    res.json({ data: db.all(sql, category, id) });
  }

  function listComments(req, res) {
    const sql = `SELECT comments.id, username, text FROM comments JOIN users ON users.id = userId
                 WHERE articleId = ? ORDER BY comments.id DESC LIMIT 50`;
    res.json({ data: db.all(sql, articleOf(req).id) });
  }

  async function postComment(req, res) {
    const text = postedText(req);
    const sql = 'INSERT INTO comments (articleId, userId, text) VALUES (?, ?, ?)';
    const { lastInsertRowid: id } = db.run(sql, articleOf(req).id, req.user.id, text);
    await changed(req, [commentsTag(req)]);
    res.status(201).json({ data: { id, username: req.user.username, text } });
  }
}
