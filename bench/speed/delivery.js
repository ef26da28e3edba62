/* global window */
// The wait for a page in Chromium, far from its API. Every visitor is new, and so is their browser's cache.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { browserBinary } from '../../test/support/browser-binary.js';
import { CHAIN, CHAIN_RULES } from './delivery-app.js';
import { interleave, show } from './figures.js';
import { expectEqual, inLab, rise } from './lab.js';

const HANDLER_MS = 50;
const ROUND_TRIP_MS = 100;
const THINK_MS = 1000;
const ARRIVALS = {
  click: ['after a predicted click', 40],
  direct: ['on a direct visit', 450],
  other: ['after a click that was not predicted'],
};
/** Ten visitors, of whom three have no use for what the list predicts. */
const MIX = [...Array(5).fill('click'), 'direct', 'direct', 'other', 'other', 'leave'];

let serial = 0;

/** Runs in the page. Gives the wait from the order's first request to its last body. */
async function browse({ api, delivers, user, arrival, chain, thinkMs }) {
  const headers = { authorization: `Bearer ${user}.token` };
  const [used, errors] = [[], []];
  const { createClient } = await import('/client.js');
  const listeners = { onHit: (url) => used.push(url), onError: (error) => errors.push(error) };
  const { fetch } = delivers
    ? createClient({ endpoint: `${api}/hints`, headers, ...listeners })
    : window;
  async function get(path, next) {
    const body = await (await fetch(api + path, { headers })).json();
    if (body.for !== String(user) || body.next !== next) throw new Error(`${path}: wrong response`);
    return body;
  }
  let id = user * 10;
  if (arrival !== 'direct') {
    id = (await get('/orders')).ids[arrival === 'other' ? 1 : 0];
    await new Promise((resolve) => setTimeout(resolve, thinkMs));
  }
  const started = performance.now();
  for (const kind of arrival === 'leave' ? [] : chain)
    id = (await get(`/${kind}/${id}`, id * 3 + 1)).next;
  if (errors.length > 0) throw errors[0];
  return { waitMs: performance.now() - started, used };
}

async function visit({ browser, origin, web, api, delivers }, arrival) {
  const page = await browser.newPage();
  await page.goto(origin);
  const plan = { api, delivers, user: ++serial, arrival, chain: CHAIN, thinkMs: THINK_MS };
  const meters = ['runs', 'hits'].map((name) => async () => (await web.ask('counts'))[name]);
  let seen;
  const [runs, hits] = await rise(meters, async () => {
    seen = await page.evaluate(browse, plan);
    // The page stays, so that whatever it has set off is sent and counted.
    await sleep(4 * ROUND_TRIP_MS);
    await web.ask('idle');
  });
  await page.close();
  const streamed = await web.ask('streamed');
  const unused = streamed.filter(({ url }) => {
    const at = seen.used.indexOf(url);
    return at < 0 ? url : !seen.used.splice(at, 1);
  });
  const kB = (events) => events.reduce((sum, { bytes }) => sum + bytes, 0) / 1000;
  return { waitMs: seen.waitMs, runs, hits, sent: kB(streamed), unused: kB(unused) };
}

async function servePage() {
  const client = readFileSync(new URL('../../dist/client/index.js', import.meta.url));
  const server = createServer((req, res) => {
    const [type, body] =
      req.url === '/client.js' ? ['javascript', client] : ['html', '<!doctype html>'];
    res.setHeader('Content-Type', `text/${type}`).end(body);
  }).listen(0, '127.0.0.1');
  await once(server.unref(), 'listening');
  return `http://localhost:${server.address().port}`;
}

async function compare(lab, browser, rounds) {
  const origin = await servePage();
  async function start(options, delivers) {
    const web = await lab.start({ contender: 'delivery', options, origin, delay: HANDLER_MS });
    const { port } = await lab.relay(`http://127.0.0.1:${web.port}`, ROUND_TRIP_MS);
    const site = { browser, origin, web, api: `http://127.0.0.1:${port}`, delivers };
    const { hits } = await visit(site, 'click');
    expectEqual('hits after a click', hits, options ? CHAIN.length : 0);
    return site;
  }
  const sites = {
    'fetch, no forefetch': await start(),
    'fetch, hits on the server': await start({ rules: CHAIN_RULES }),
    delivery: await start({ rules: CHAIN_RULES }, true),
  };
  for (const [arrival, [title, atMost]] of Object.entries(ARRIVALS)) {
    const turns = Object.entries(sites).map(([name, site]) => [name, () => visit(site, arrival)]);
    const figures = await interleave(rounds, Object.fromEntries(turns));
    console.log(` ${title}`);
    for (const [name, visits] of Object.entries(figures)) {
      const of = (key) => visits.map((one) => one[key]);
      show(`${name}: wait`, of('waitMs'), 'ms', sites[name].delivers ? { atMost } : {});
      show('  handler runs', of('runs'));
      if (sites[name].delivers) show('  sent unused', of('unused'), 'kB');
    }
  }
  const visits = [];
  for (const arrival of MIX) visits.push(await visit(sites.delivery, arrival));
  const mean = (key) => [visits.reduce((sum, one) => sum + one[key], 0) / visits.length];
  console.log(
    ' of ten visitors, five click as predicted, two otherwise, two come directly, one leaves',
  );
  show('delivery: streamed to each, mean', mean('sent'), 'kB');
  show('  of that, responses that went unused', mean('unused'), 'kB');
}

export async function deliveredPage({ rounds }) {
  const browser = await chromium.launch({
    executablePath: await browserBinary(),
    args: ['--disable-gpu'],
  });
  await inLab((lab) => compare(lab, browser, rounds)).finally(() => browser.close());
}
