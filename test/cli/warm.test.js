import { gzipSync } from 'node:zlib';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { listen, shut } from '../support/http.js';
import { project, redisSettings, shop } from './project.js';

const ORIGIN = ['--origin', 'http://shop.test'];
const LIST = '# items\r\n/api/items/1\r\n\r\nnot a url\r\n/api/items/2  # the second\r\n';
const locations = (list, item, urls) =>
  `<?xml version="1.0"?><${list} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">` +
  `${urls.map((url) => `<${item}><loc> ${url} </loc></${item}>`).join('')}</${list}>`;
const SITEMAP = locations('urlset', 'url', ['http://shop.test/api/items/1?a=1&amp;b=2']);

function warm(files, ...args) {
  return project({ ...shop, ...files }, redisSettings()).run('warm', '--app', 'app.js', ...args);
}

test.each([
  ['a BOM', `\uFEFF${LIST}`],
  ['UTF-16', Buffer.from(`\uFEFF${LIST}`, 'utf16le')],
])('in a file with %s, a bad line is named and the rest go on', async (_, text) => {
  const { code, stdout } = await warm({ 'urls.txt': text }, '--file', 'urls.txt', ...ORIGIN);
  expect(stdout).toContain('urls.txt:4: not a url: it must start with');
  expect(stdout).toContain('2 stored, 0 already fresh, 1 failed.');
  expect(code).toBe(1);
});

test('a line in a legacy code page is named, not warmed as another URL', async () => {
  const list = Buffer.from('/api/items/café\n/api/items/1', 'latin1');
  const { stdout } = await warm({ list }, '--file', 'list', ...ORIGIN);
  expect(stdout).toMatch(/list:1: .* save the list as UTF-8.*\n1 stored/);
});

test('reads a sitemap index and its gzipped parts, and names a part that is missing', async () => {
  const parts = ['http://shop.test/one.xml.gz', 'http://shop.test/two.xml'];
  const index = locations('sitemapindex', 'sitemap', parts);
  const files = { 'maps/index.xml': index, 'maps/one.xml.gz': gzipSync(SITEMAP) };
  const { stdout } = await warm(files, '--sitemap', 'maps/index.xml', '--json');
  const failed = [{ place: 'maps/index.xml, entry 2', reason: 'unreadable' }];
  expect(JSON.parse(stdout)).toMatchObject({ ok: false, total: 2, stored: 1, failed });
});

test('fetches a sitemap', async () => {
  const server = await listen(express().use((req, res) => res.send(SITEMAP)));
  onTestFinished(() => shut(server));
  const { code, stdout } = await warm(
    {},
    '--sitemap',
    `http://127.0.0.1:${server.address().port}/`,
  );
  expect([code, stdout.split('\n').at(-2)]).toEqual([0, '1 stored, 0 already fresh, 0 failed.']);
});

test.each([
  ['<urlset><url><loc>x</url>', 'list:1: Expected closing tag'],
  ['<html></html>', 'is not a sitemap'],
  ['# nothing', 'No URL is in list'],
])('refuses %s', async (list, message) => {
  const { code, stderr } = await warm({ list }, '--sitemap', 'list');
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
});

test('without --app the workers do it, and repeat it until --stop', async () => {
  const user = project(shop, redisSettings());
  const worker = user.start('worker', '--app', 'app.js');
  await worker.waitFor('Worker ready');
  const first = await user.run('warm', '/api/items/1', ...ORIGIN, '--every', '200ms');
  expect(first).toMatchObject({ code: 0, stdout: expect.stringContaining('0 failed') });
  await expect.poll(() => worker.output.match(/^stored$/gm).length).toBeGreaterThan(2);
  expect((await user.run('warm', '--stop')).stdout).toBe('Stopped 1 repeated warming.\n');
  expect((await worker.stop()).code).toBe(0);
});

test('says that an embedded app must warm itself', async () => {
  const { code, stderr } = await project(shop).run('warm', '--app', 'app.js', 'http://a.test/');
  expect([code, stderr]).toEqual([1, expect.stringContaining('prefetch.warm()')]);
});
