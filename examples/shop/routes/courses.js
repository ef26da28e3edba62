import express from 'express';
import { found } from '../errors.js';

export function courseRoutes({ db, prefetch, auth: { requireUser }, upstream }) {
  const router = express.Router();
  const path = '/:course/lessons/:lesson';

  router.get(path, requireUser, prefetch.trigger(), prefetch.target(), upstream, showLesson);
  return router;

  function showLesson(req, res) {
    const find = (number) =>
      db.get('SELECT * FROM lessons WHERE course = ? AND number = ?', req.params.course, number);
    const lesson = found(find(req.params.lesson), 'lesson');
    res.json({ data: lesson, meta: { hasNext: find(lesson.number + 1) !== null } });
  }
}
