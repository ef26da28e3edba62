// The wait for a whole page, with and without forefetch. Every visitor is new, and so are their ids.
import { loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { interleave, ratios, show } from './figures.js';
import { clock } from './fixture.js';
import { inLab, rise } from './lab.js';
import { ID_STYLES, PAGE_RULES, visitOf } from './orders-app.js';

const HANDLER_MS = 150;
const THINK_MS = 1000;
const TEACHERS = 50;
const REQUESTS = 5;
const GOALS = { click: 0.1, direct: 0.6, runs: 1.05 };
const ARRIVALS = { click: 'after a predicted click', direct: 'on a direct visit' };

let serial = 0;

/** Gives the wait from the page's first request to its last response. */
async function visit({ web, ids }, arrival) {
  const user = ++serial;
  const { list, levels } = visitOf(ids, user);
  const get = ([path, body]) =>
    web.load.send({ path, user, body: Buffer.from(JSON.stringify(body)) });
  if (arrival === 'click') {
    await get(list);
    await sleep(THINK_MS);
  }
  const started = clock();
  for (const level of levels) await Promise.all(level.map(get));
  return clock() - started;
}

async function measure(site, arrival) {
  const meters = site.processes.map(
    ({ ask }) =>
      async () =>
        (await ask('counts')).runs,
  );
  let waitMs;
  const hitsSoFar = async () => (await site.web.ask('counts')).hits;
  const [hits, ...runs] = await rise([hitsSoFar, ...meters], async () => {
    waitMs = await visit(site, arrival);
    await site.web.ask('idle');
  });
  return { waitMs, hits: hits / REQUESTS, runs: runs.reduce((a, b) => a + b) / REQUESTS };
}

async function startSite(lab, ids, options) {
  const config = { contender: 'orders', ids, options, delay: HANDLER_MS };
  const roles = options?.redis ? [config, { ...config, worker: true }] : [config];
  const processes = await Promise.all(roles.map((role) => lab.start(role)));
  return { web: processes[0], processes, ids };
}

async function startSites(lab, options) {
  const redis = await lab.redis();
  const sites = {};
  for (const ids of Object.keys(ID_STYLES)) {
    sites[`embedded, ${ids} ids`] = await startSite(lab, ids, options);
    sites[`Redis and a worker, ${ids} ids`] = await startSite(lab, ids, redis.options(options));
  }
  return sites;
}

function report(name, arrival, rounds, bare) {
  const waits = rounds.map(({ waitMs }) => waitMs);
  const shares = ratios(waits, bare);
  const mean = (key) => [rounds.reduce((sum, round) => sum + round[key], 0) / rounds.length];
  show(`${name}: wait`, waits, 'ms');
  show('  of the wait without', shares, '', { atMost: GOALS[arrival] });
  show('  the same, for the first visitor', shares.slice(0, 1));
  show('  hits for each request, mean', mean('hits'));
  show('  handler runs for each request, mean', mean('runs'), '', { atMost: GOALS.runs });
}

/** `prepare` is all the traffic that the sites have had when the measurement begins. */
const comparePage = (options, prepare, arrivals, rounds) =>
  inLab(async (lab) => {
    const bare = await startSite(lab, 'numeric');
    const sites = await startSites(lab, options);
    await visit(bare, 'direct');
    await prepare(Object.values(sites));
    await Promise.all(Object.values(sites).map(({ web }) => web.ask('idle')));
    for (const arrival of arrivals) {
      const turns = Object.entries({ bare, ...sites }).map(([name, site]) => [
        name,
        () => measure(site, arrival),
      ]);
      const { bare: without, ...ours } = await interleave(rounds, Object.fromEntries(turns));
      const bareMs = without.map(({ waitMs }) => waitMs);
      console.log(` ${ARRIVALS[arrival]}, at a load of ${loadavg()[0].toFixed(1)}`);
      show('no prefetch: wait', bareMs, 'ms');
      for (const [name, figures] of Object.entries(ours)) report(name, arrival, figures, bareMs);
    }
  });

const inTurn = (count, arrival) => async (sites) => {
  for (let left = count; left > 0; left--)
    await Promise.all(sites.map((site) => visit(site, arrival)));
};
const atOnce = (count, arrival) => async (sites) => {
  for (const site of sites)
    await Promise.all(Array.from({ length: count }, () => visit(site, arrival)));
};

/** Where all arrive directly, no click has been seen, so none can be predicted. */
const TEACHING = {
  'in turn': [inTurn(TEACHERS, 'click'), ['direct', 'click']],
  'at once': [atOnce(TEACHERS, 'click'), ['direct', 'click']],
  direct: [inTurn(TEACHERS, 'direct'), ['direct']],
};

export const ruledPage = ({ rounds }) =>
  comparePage({ rules: PAGE_RULES }, inTurn(3, 'click'), ['click', 'direct'], rounds);

export const learnedPage =
  (teaching) =>
  ({ rounds }) =>
    comparePage({ rules: [], learn: true }, ...TEACHING[teaching], rounds);
