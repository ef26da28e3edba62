import { join } from 'node:path';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { readList } from '../../src/cli/url-lists.ts';
import { folderOf } from '../rules/support.js';
import { listen, shut } from '../support/http.js';
import { project, redisSettings, shop } from './project.js';

async function urlsIn(files) {
  const listed = await readList(join(folderOf(files), Object.keys(files)[0]));
  return listed.map(({ url, fault }) => fault ?? url);
}

test('warms the URL column of a spreadsheet, and names a bad row', async () => {
  const rows = 'Datum;URL\r\n04.03.2025;/api/items/1\r\n05.03.2025;items\r\n;/api/items/2\r\n';
  const user = project(
    { ...shop, 'a.csv': Buffer.from(`\uFEFF${rows}`, 'utf16le') },
    redisSettings(),
  );
  const args = ['--app', 'app.js', '--file', 'a.csv', '--origin', 'http://shop.test'];
  const { stdout } = await user.run('warm', ...args);
  expect(stdout).toMatch(/a\.csv:3: items: it must start .*\n2 stored, 0 already fresh, 1 failed/);
});

test.each([
  'url,lastmod\n/a,2025-03-04\n/b,2025-03-05\n',
  '/a,2025-03-04\n/b,2025-03-05T10:00:00+01:00',
  '3/4/2025,/a\n3/5/2025 10:00 AM,/b',
  '/a;04.03.2025\n/b;05.03.2025\n;\n',
  '/a,2025-03-04\n/b,',
  '/a\t45720\n/b\t45721',
  '/a, 4 Mar 2025\n/b, 5 Mar 2025',
  '\uFEFF"URL","Date"\r\n"/a","Mar 4, 2025"\r\n"/b",""',
  'sep=;\nTop pages\n\nViews;Page;Note\n7;/a;"two\nlines"\n5;/b;x\n12;Total;',
  'Image,URL\n/a.png,/a\n/b.png,/b',
  'URL\n/a\n/b',
  '/a\t# one, 2025-03-04\n\t/b # two, 2025-03-05',
])('finds the URLs in %j', async (list) => {
  expect(await urlsIn({ list })).toEqual(['/a', '/b']);
});

test.each([
  ['/a?ids=1,2,3', '/b?ids=4,5,6'],
  ['/map/52.5,13.4', '/map/48.1,11.6'],
  ['/a?between=2025-01-01,2025-02-01'],
  ['/a;v=1', '/b?to=x,/y', '/c?q=["a","b"]', '/d?f=a|b'],
  ['/a', '/b,2025-03-04', '/c'],
])('keeps the plain list that starts with %s', async (...urls) => {
  expect(await urlsIn({ list: urls.join('\n') })).toEqual(urls);
});

test('a comma in a URL needs quotes in a CSV, and none beside semicolons', async () => {
  const urls = ['/a?ids=1,2', expect.stringContaining('put a cell that holds "," in quotes')];
  expect(
    await urlsIn({ list: 'url,date\n"/a?ids=1,2",2025-03-04\n/b?ids=1,2,2025-03-04' }),
  ).toEqual(urls);
  expect(await urlsIn({ list: '/a?ids=1,2;2025-03-04' })).toEqual(['/a?ids=1,2']);
  expect(await urlsIn({ 'a.csv': '/a,7\n/b,5' })).toEqual(['/a', '/b']);
  expect(await urlsIn({ 'a.csv': '/a?ids=1,2' })).toEqual(['/a?ids=1,2']);
  await expect(urlsIn({ list: '/a?ids=1,2,2025-03-04' })).rejects.toThrow('Add a header row');
  await expect(urlsIn({ list: 'url,date\n/a,\n"/b,' })).rejects.toThrow(/not valid CSV.*line 3/);
});

const index = (...urls) =>
  `<sitemapindex>${urls.map((url) => `<sitemap><loc>${url}</loc></sitemap>`).join('')}</sitemapindex>`;
const sitemap = (url) => `<urlset><url><loc>${url}</loc></url></urlset>`;

test('finds the saved parts of an index whose URLs have a query, or names the cause', async () => {
  const parts = ['sitemap.xml?page=1', 'sitemap.xml?page=2', 'items.xml?from=a/b&amp;to=9'];
  const files = {
    'sitemap.xml': index(...parts.map((part) => `http://shop.test/${part}`)),
    'sitemap.xml@page=1': sitemap('/a'),
    'items.xml': sitemap('/b'),
  };
  const cause = expect.stringMatching(/has a query, and no file "sitemap.xml\?page=2"/);
  expect(await urlsIn(files)).toEqual(['/a', cause, '/b']);
});

test('fetches the parts of an index with their queries', async () => {
  const server = await listen(
    express().use(({ query }, res) =>
      res.send(
        query.page ? sitemap(`/${query.page}`) : index(`${url}?page=1`, `${url}?a=b&amp;page=2`),
      ),
    ),
  );
  onTestFinished(() => shut(server));
  const url = `http://127.0.0.1:${server.address().port}/sitemap.xml`;
  expect((await readList(url)).map((it) => it.url)).toEqual(['/1', '/2']);
});
