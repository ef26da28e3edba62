// The same visits to the forum, without forefetch and with each contender.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { send } from '../../test/support/http.js';
import { mean, show } from '../speed/figures.js';
import { clock } from '../speed/fixture.js';
import { expectEqual, inLab } from '../speed/lab.js';
import { CONTENDERS } from './contenders.js';
import { seed } from './seed.js';
import { Staleness } from './staleness.js';
import { browse, planVisits } from './visits.js';

/** Contenders start this far apart, or each page would want the cores for all of them at once. */
const STAGGER_MS = 1300;
const REUSED_SAMPLE = 4;
const agent = new Agent({ keepAlive: true });

/** Seeds a database, and gives each of `count` contenders a copy. */
async function createDatabases(lab, count) {
  const { url } = await lab.postgres({ max_connections: 50 * count, fsync: 'off' });
  const urlOf = (name) => new URL(name, url).href;
  const admin = new pg.Client(url);
  await admin.connect();
  await admin.query('CREATE DATABASE forum');
  const content = await seed(urlOf('forum'));
  const databases = [];
  for (let n = 0; n < count; n++) {
    await admin.query(`CREATE DATABASE forum${n} TEMPLATE forum`);
    databases.push(urlOf(`forum${n}`));
  }
  await admin.end();
  return { content, databases };
}

async function startSite(lab, { name, backend }, database) {
  const config = { contender: 'forum', name, database };
  if (backend === 'Redis') return lab.pair((await lab.redis()).options(), config);
  return [await lab.start(config)];
}

/** Visits end, and pages count, by the sum of their pauses, which is the same for all contenders. */
async function play(processes, staleness, visits, { fromMs, endMs }, reuses) {
  const [web] = processes;
  const waits = [];
  const comparisons = [];
  let [sent, compared] = [0, 0];
  let tally = { gets: 0, hits: 0, writes: 0 };

  async function visit(plan) {
    const { headers } = plan;
    const created = new Set();
    let plannedMs = plan.at;
    async function call(method, path, body) {
      const response = await send(web.port, method, path, headers, body, agent);
      expectEqual(`the status of ${method} ${path}`, response.status, 200);
      return response;
    }
    await sleep(plan.at);
    await browse(plan, {
      async get(route) {
        const path = `/api${route}`;
        const compare = staleness.read({ path, headers }, new Set(created));
        const counted = tally;
        const { outcome, text, json } = await call('GET', path);
        const isHit = outcome === 'hit' || outcome === 'joined';
        // Any other answer may be made of reused rows. A sample of those keeps the comparing light.
        const stored = isHit || (reuses && sent++ % REUSED_SAMPLE === 0);
        counted.gets += 1;
        if (isHit) counted.hits += 1;
        if (stored) compared += 1;
        comparisons.push(compare(stored ? text : undefined));
        return json;
      },
      async post(route, body) {
        tally.writes += 1;
        const { json } = await staleness.write(() => call('POST', `/api${route}`, body));
        created.add(json.post?.slug ?? json.comment?.id);
        return json;
      },
      async page(load) {
        const started = clock();
        const content = await load();
        if (plannedMs >= fromMs) waits.push(clock() - started);
        return content;
      },
      pause: async (ms) => (plannedMs += ms) < endMs && sleep(ms, true),
    });
  }

  async function queries() {
    const counts = await Promise.all(processes.map(({ ask }) => ask('counts')));
    return counts.reduce((sum, each) => sum + each.queries, 0);
  }
  async function startCounting() {
    await sleep(fromMs);
    tally = { gets: 0, hits: 0, writes: 0 };
    return queries();
  }
  const [before] = await Promise.all([startCounting(), ...visits.map(visit)]);
  await web.ask('idle');
  await Promise.all(comparisons);
  return {
    ...tally,
    pages: waits.length,
    wait: mean(waits),
    queries: ((await queries()) - before) / tally.gets,
    compared,
    stale: staleness.stale,
    own: staleness.own,
  };
}

function report(contenders, [none, ...results], isFar) {
  show(`no forefetch: mean wait for a page (of ${none.pages})`, [none.wait], 'ms');
  show(`  queries for a GET (of ${none.gets})`, [none.queries]);
  show('  writes, of all requests', [(100 * none.writes) / (none.writes + none.gets)], '%');
  for (const [n, result] of results.entries()) {
    const { name, backend, label } = contenders[n];
    const { goals, beside } = CONTENDERS[name];
    const other = results[contenders.findIndex((one) => one.label === `${beside}, ${backend}`)];
    show(`${label}: mean wait for a page`, [result.wait], 'ms');
    show(
      '  against no forefetch',
      [result.wait / none.wait],
      '×',
      (isFar && goals.farWait) || goals.wait,
    );
    if (other) show(`  against ${beside}`, [result.wait / other.wait], '×');
    show('  queries for a GET', [result.queries]);
    show('  against no forefetch', [result.queries / none.queries], '×', goals.queries);
    show('  hits and joins, of all GETs', [(100 * result.hits) / result.gets], '%');
    if (other?.hits) show(`  against ${beside}`, [result.hits / other.hits], '×', goals.hits);
    show(`  stale answers (of ${result.compared} compared)`, [result.stale], '', goals.stale);
    show('  those that miss the user’s own write', [result.own], '', { atMost: 0 });
  }
}

/** A part of the benchmark, for the contenders whose names match, with the database `delayMs` away. */
export const measureForum =
  (names, delayMs) =>
  ({ only, seed: visitSeed, rate = 16, seconds = 100 }) =>
    inLab(async (lab) => {
      const contenders = Object.keys(CONTENDERS)
        .filter((name) => names.test(name))
        .flatMap((name) =>
          ['embedded', 'Redis'].map((backend) => ({ name, backend, label: `${name}, ${backend}` })),
        )
        .filter(({ label }) => label.match(only));
      const { content, databases } = await createDatabases(lab, contenders.length + 1);
      const live = await lab.start({ contender: 'forum-live', databases });
      const sites = [];
      for (const [n, contender] of [{}, ...contenders].entries())
        sites.push(await startSite(lab, contender, (await lab.relay(databases[n], delayMs)).url));

      const span = { fromMs: 400 * seconds, endMs: 1400 * seconds };
      const visits = planVisits(content, { seed: visitSeed, rate, seconds: span.endMs / 1000 });
      const results = await Promise.all(
        sites.map(async (site, n) => {
          await sleep(n * STAGGER_MS);
          const staleness = new Staleness(databases[n], live);
          const result = await play(
            site,
            staleness,
            visits,
            span,
            CONTENDERS[contenders[n - 1]?.name]?.options.track?.reuse,
          );
          await staleness.close();
          return result;
        }),
      );
      report(contenders, results, delayMs > 1);
    });
