import { MemoryStore } from 'express-session';
import { expect, test } from 'vitest';
import { openBrowser } from '../support/browser.js';
import { session, usualMiddleware } from '../support/middleware.js';
import { ALL_SETUPS, rule, startSite } from '../support/site.js';

const { newPage } = await openBrowser();
const page = (req, res) => res.send('<link rel="icon" href="data:,"><a href="/two">Next</a>');

test.each(ALL_SETUPS)(
  'a browser that moves between pages hits, behind the usual middleware: $name',
  async (setup) => {
    const afterPost = {
      ...rule({ method: 'POST', route: '/save' }, '/api/saved').rules[0],
      name: 'save',
    };
    const rules = [rule('/one', '/two', '/api/items'), { rules: [afterPost] }];
    const store = new MemoryStore();
    const site = await startSite(setup, { rules }, (app, p) => {
      app.use(usualMiddleware(), session({ store, saveUninitialized: true }));
      app.get('/one', p.trigger(), page);
      app.get('/two', p.target(), page);
      app.post('/save', p.trigger(), (req, res) => res.json({}));
      app.get('/api/:name', p.target(), (req, res) => res.json({}));
    });
    const tab = await newPage();
    const call = (url, init) =>
      tab.evaluate(
        ([...args]) => fetch(...args).then(({ headers }) => headers.get('cache-status')),
        [url, init],
      );

    await tab.goto(`http://127.0.0.1:${site.port}/one`);
    await site.idle();
    const [second] = await Promise.all([tab.waitForResponse('**/two'), tab.click('a')]);
    await tab.waitForURL('**/two');
    const statuses = [second.headers()['cache-status'], await call('/api/items')];
    await call('/save', { method: 'POST', body: '{}', headers: { 'X-CSRF-Token': '1' } });
    await site.idle();
    expect([...statuses, await call('/api/saved')]).toEqual(Array(3).fill('forefetch; hit'));
  },
);
