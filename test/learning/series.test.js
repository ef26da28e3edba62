import { expect, test } from 'vitest';
import { analogiesOf } from '../../dist/learning/model/analogies.js';
import { follow } from '../../dist/learning/model/recipes.js';
import { seriesOf } from '../../dist/learning/model/series.js';
import { startSite } from '../support/site.js';

const after = (...urls) => [...seriesOf(urls.map((url) => ({ method: 'GET', url }))).keys()];

test.each([
  ...['50fc45', '504145', '050145', '4821', 'fc4512', '45abcd', 'x7k2p9', 'kQzXp7', 'a%20b'],
  '123e4567-e89b-12d3-a456-426614174000',
])('does not count from the slug post-%s', (suffix) => {
  expect(after(`/posts/post-${suffix}`)).toEqual([]);
});

test.each([
  ['page', '2', -1, '/list?page=1'],
  ['page', '1', -1, undefined],
  ['offset', '20', -20, '/list?offset=0'],
])('steps ?%s=%s by %i to %s', (key, value, by, url) => {
  const name = `?${key}`;
  const from = { path: '/list', slots: [[name, value]] };
  expect(follow(['/list', [[name, ['plus', name, by]]]], from)).toBe(url);
});

test.each([
  [[3, 2, 5], true],
  [[2, 1], false],
])('after going back through pages %j, goes further back: %s', (pages, goesBack) => {
  const visit = pages.map((page) => ({ method: 'GET', url: `/list?page=${page}`, at: 0 }));
  expect(analogiesOf(visit, 1000).has(`/list?page=${pages.at(-1) - 1}`)).toBe(goesBack);
});

test('does not step a letter of a hash', () => {
  expect(after('/post-50fc4a', '/post-50fc4b')).toEqual([]);
});

test.each([
  [['/ch-09.html'], '/ch-10.html'],
  [['/book/page2'], '/book/page3'],
  [['/my%20page%202'], '/my%20page%203'],
  [['/report-2024'], '/report-2025'],
  [['/invoice-504144', '/invoice-504145'], '/invoice-504146'],
  [['/terms-a', '/terms-b'], '/terms-c'],
])('goes on from %s to %s', (urls, next) => {
  expect(after(...urls)).toContain(next);
});

test.each([
  [404, []],
  [400, [{ level: 'warning', message: 'The hinted prefetch of /items/:id always answers 400.' }]],
])('guesses that meet a %i blame no rule', async (status, expected) => {
  const site = await startSite({}, {}, (app, p) => {
    app.post('/hints', p.signal());
    app.get('/items/:id', p.target(), (req, res) => res.status(status).json({}));
  });
  await site.post('/hints', {}, { urls: ['/items/1', '/items/2', '/items/3'] });
  await site.idle();
  expect(site.seen('uncacheable')).toHaveLength(3);
  const { problems } = await site.prefetch.stats();
  expect(problems).toMatchObject(expected);
  for (const { cure } of problems) expect(cure).not.toMatch(/rule/);
});
