// What prefetches cost the clients with whom they share a database.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { send } from '../../test/support/http.js';
import { releasedFolder, SECOND_RELEASE } from '../../test/support/released.js';
import { mean, median, quantile, show } from './figures.js';
import { clock, headersOf } from './fixture.js';
import { expectEqual, inLab, rise } from './lab.js';
import { firstItems, idsOf } from './pool-app.js';
import { arrivals, seeded, weighted } from './random.js';

const POOL = 10;
const BACKENDS = ['embedded', 'Redis'];
const agent = new Agent({ keepAlive: true });

/** An app with a pool of its own. On Redis, a worker in a second process shares that pool. */
async function startSite(lab, { backend, options, size = POOL, ...more }) {
  const config = { contender: 'pool', pool: (await lab.pool(size)).port, ...more };
  const processes =
    backend === 'Redis'
      ? await lab.pair((await lab.redis()).options(options), config)
      : [await lab.start({ ...config, options })];
  const [web] = processes;

  async function call(user, method, path, body) {
    const sent = clock();
    const response = await send(web.port, method, path, headersOf(user), body, agent);
    return { response, sent, ms: clock() - sent, hit: /hit|joined/.test(response.outcome) };
  }
  async function checked(expected, ...request) {
    const result = await call(...request);
    expectEqual(request.join(' '), result.response.text, JSON.stringify(expected));
    return result;
  }
  return {
    list: (user) => checked({ items: idsOf(user).map((id) => ({ id })) }, user, 'GET', '/items'),
    item: (user, id) => checked({ id, owner: user }, user, 'GET', `/items/${id}`),
    checkout: (user) => checked({ paid: true }, user, 'POST', '/checkout'),
    async hint(user, urls) {
      const { status } = (await call(user, 'POST', '/hints', { urls })).response;
      if (status !== 429) expectEqual('a hint’s status', status, 202);
    },
    idle: () => web.ask('idle'),
    counts: () => Promise.all(processes.map(({ ask }) => ask('counts'))),
    worker: () => processes.at(-1).ask('counts'),
  };
}

const QUERY_MS = 250;
const SETTLING_SECONDS = 5;
/** Of 100 visitors, how many open each item of their list, and how many open none. */
const CLICKS = [30, 12, 6, 3, 2, 2, 2, 1, 1, 1, 40];
const SURE_CLICKS = [100, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const CASES = {
  rule: { options: { rules: firstItems(3) } },
  learn: { options: { learn: true } },
  hints: { options: { rules: firstItems(3) }, hints: true },
};

/** Visits that, without forefetch, keep `percent` of the pool busy. */
function visitsAt(percent, clicks, { seconds = 40, seed }) {
  const random = seeded(`${seed} ${percent}`);
  const queriesEach = 2 - clicks.at(-1) / 100;
  const perSecond = (10 * percent * POOL) / QUERY_MS / queriesEach;
  const visits = arrivals(random, perSecond, SETTLING_SECONDS + seconds).map((at, n) => ({
    at,
    user: `u${n}`,
    id: idsOf(`u${n}`)[weighted(random, clicks)],
    pauseMs: 1000 + 2000 * random(),
  }));
  return { visits, endMs: 1000 * (SETTLING_SECONDS + seconds) };
}

async function play(site, { visits, endMs }, hints) {
  const started = clock();
  const requests = [];
  async function visit({ at, user, id, pauseMs }) {
    await sleep(at);
    requests.push(await site.list(user));
    if (id === undefined) return;
    await sleep(pauseMs);
    requests.push(await site.item(user, id));
  }
  async function hint(_, n) {
    await sleep(200 * n);
    const urls = idsOf(`hint ${n}`).map((id) => `/items/${id}`);
    await site.hint('eager', urls);
  }
  await Promise.all([
    ...visits.map(visit),
    ...Array.from({ length: hints ? endMs / 200 : 0 }, hint),
  ]);
  const steady = requests.filter(
    ({ sent }) => sent - started >= 1000 * SETTLING_SECONDS && sent - started < endMs,
  );
  const waits = steady.map(({ ms }) => ms);
  return {
    mean: mean(waits),
    p99: quantile(waits, 0.99),
    hits: requests.filter(({ hit }) => hit).length,
    counts: await site.counts(),
  };
}

const sideBySide = (contenders, traffic) =>
  inLab(async (lab) => {
    const sites = [];
    for (const contender of contenders)
      sites.push(await startSite(lab, { queryMs: QUERY_MS, ...contender }));
    return Promise.all(sites.map((site, n) => play(site, traffic, contenders[n].hints)));
  });

function showWork({ hits, counts }) {
  show('  hits and joins', [hits]);
  show('  prefetches run', [counts.reduce((sum, { prefetches }) => sum + prefetches, 0)]);
  const dropped = {};
  for (const [reason, count] of counts.flatMap((each) => Object.entries(each.dropped)))
    dropped[reason] = (dropped[reason] ?? 0) + count;
  for (const [reason, count] of Object.entries(dropped)) show(`  dropped: ${reason}`, [count]);
}

async function busy(percent, effort) {
  const contenders = Object.entries(CASES)
    .flatMap(([name, setup]) =>
      BACKENDS.map((backend) => ({ label: `${percent}%, ${name}, ${backend}`, backend, ...setup })),
    )
    .filter(({ label }) => label.match(effort.only));
  if (contenders.length === 0) return;
  const [none, ...results] = await sideBySide(
    [{}, ...contenders],
    visitsAt(percent, CLICKS, effort),
  );
  show(`${percent}%, no forefetch: mean wait`, [none.mean], 'ms');
  show('  p99', [none.p99], 'ms');
  for (const [n, result] of results.entries()) {
    show(`${contenders[n].label}: mean wait`, [result.mean / none.mean], '×', { atMost: 1.15 });
    show('  p99', [result.p99 / none.p99], '×', { atMost: 2 });
    showWork(result);
  }
}

async function quiet(effort) {
  const labelOf = (backend) => `20%, sure rule, ${backend}`;
  const backends = BACKENDS.filter((backend) => labelOf(backend).match(effort.only));
  if (backends.length === 0) return;
  await releasedFolder(SECOND_RELEASE);
  const options = { rules: firstItems(1) };
  const results = await sideBySide(
    backends.flatMap((backend) => [
      { backend, options },
      { backend, options, release: SECOND_RELEASE },
    ]),
    visitsAt(20, SURE_CLICKS, effort),
  );
  for (const backend of backends) {
    const [ours, released] = results.splice(0, 2);
    const label = `${labelOf(backend)}: hits, against ${SECOND_RELEASE}`;
    show(label, [ours.hits / released.hits], '×', { atLeast: 0.95 });
    showWork(ours);
  }
}

export async function underLoad(effort) {
  await busy(70, effort);
  await busy(90, effort);
  await quiet(effort);
}

const SHOP = { queryMs: 60, item: { queries: 4 } };
const DELAYS_MS = [10, 40, 100, 200, 400];
let shoppers = 0;

/** Some users list their items at once. They open them all later, so no prefetch is waste. */
async function burst(site, lists, delayMs) {
  const users = Array.from({ length: lists }, () => `u${shoppers++}`);
  let ms;
  const [prefetches] = await rise([async () => (await site.worker()).prefetches], async () => {
    await Promise.all(users.map(site.list));
    await sleep(delayMs);
    ({ ms } = await site.checkout('buyer'));
    await site.idle();
  });
  await Promise.all(users.flatMap((user) => idsOf(user).map((id) => site.item(user, id))));
  return { delayMs, ms, prefetches };
}

async function checkoutTime(site, times) {
  const waits = [];
  while (waits.length < times) waits.push((await site.checkout('buyer')).ms);
  return median(waits);
}

export async function checkout({ only }) {
  const usual = await inLab(async (lab) => checkoutTime(await startSite(lab, SHOP), 9));
  show('no forefetch: a checkout', [usual], 'ms');
  for (const backend of BACKENDS) {
    const onNewSite = (work) =>
      inLab(async (lab) => {
        const site = await startSite(lab, { ...SHOP, backend, options: { rules: firstItems(10) } });
        await checkoutTime(site, 1);
        return work(site);
      });
    const states = {
      async cold(trials) {
        for (const delayMs of DELAYS_MS)
          trials.push(await onNewSite((site) => burst(site, 3, delayMs)));
      },
      warm: (trials) =>
        onNewSite(async (site) => {
          for (let turn = 0; turn < 15; turn++) await burst(site, 1, 400);
          for (const delayMs of DELAYS_MS) trials.push(await burst(site, 3, delayMs));
        }),
    };
    for (const [state, measure] of Object.entries(states)) {
      const label = `${state}, ${backend}`;
      if (!label.match(only)) continue;
      const trials = [];
      await measure(trials);
      const worst = Math.max(...trials.map(({ ms }) => ms));
      show(`${label}: the worst checkout`, [worst / usual], '×', { atMost: 2.5 });
      for (const { delayMs, ms, prefetches } of trials)
        show(`  ${delayMs} ms after the lists (${prefetches} of 30 prefetches ran)`, [ms], 'ms');
    }
  }
}

const CONCURRENCY = 32;
const HANDLERS = {
  steady: { ms: 250, sigma: 0 },
  slow: { ms: 2000, sigma: 0 },
  varying: { ms: 250, sigma: 1 },
};

/** Asks for half as many prefetches again as the worker could run. Gives seconds to each level. */
async function climb(site, { ms, sigma }, seconds) {
  const listEveryMs = (10 * ms * Math.exp(sigma ** 2 / 2)) / (1.5 * CONCURRENCY);
  const started = clock();
  let reached = [];
  for (let n = 1; reached.length < CONCURRENCY && clock() - started < 1000 * seconds; n++) {
    await site.list(`u${n}`);
    ({ reached } = await site.worker());
    await sleep(Math.max(0, started + n * listEveryMs - clock()));
  }
  return reached.map((moment) => (moment - started) / 1000);
}

export async function ramp({ only, seconds = 30 }) {
  // Nobody opens the items, since a joined prefetch is outside the limit. So the budget is lifted.
  const options = { rules: firstItems(10), concurrency: CONCURRENCY, governor: false };
  for (const [name, item] of Object.entries(HANDLERS)) {
    for (const backend of BACKENDS) {
      const label = `${name}, ${backend}`;
      if (!label.match(only)) continue;
      const reached = await inLab(async (lab) => {
        const site = await startSite(lab, { backend, options, size: Infinity, queryMs: 20, item });
        return climb(site, item, seconds);
      });
      const full = reached[CONCURRENCY - 1];
      show(`${label}: until ${CONCURRENCY} run at once`, [full ?? Infinity], 's', { atMost: 10 });
      if (full === undefined) show(`  the most at once in ${seconds} s`, [reached.length]);
    }
  }
}
