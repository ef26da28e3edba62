// A file of its own: once any test has shown the engine a copy of Express, it watches that copy.
import express4 from 'express4';
import { expect, test } from 'vitest';
import { rule, startSite } from '../../support/site.js';

test('in a hidden router from another Express, a prefetch that passes its target by is stopped', async () => {
  const ran = [];
  const rules = rule('/start', { url: { strategy: 'fromQuery', key: 'to' } });
  const site = await startSite({ backend: 'embedded' }, { rules }, (app, prefetch) => {
    const target = prefetch.target();
    const router = express4.Router().get(
      '/items/:id',
      (req, res, next) => (req.params.id === 'export' ? next() : target(req, res, next)),
      (req, res) => (ran.push(req.params.id), res.json({})),
    );
    app.get('/start', prefetch.trigger(), (req, res) => res.end());
    app.use((req, res, next) => router(req, res, next));
  });
  await site.get('/items/1');
  for (const id of ['export', '2']) await site.trigger(`/start?to=/items/${id}`);
  expect([(await site.get('/items/2')).outcome, ran]).toEqual(['hit', ['1', '2']]);
  expect((await site.get('/items/export')).status).toBe(200);
});
