// Plays random statements through an app with `track`, and compares its answers with the database's.
import { onTestFinished } from 'vitest';
import { as } from '../../support/http.js';
import { bearer, startSite } from '../../support/site.js';
import { copyOfPg } from '../copy-of-pg.js';
import { startLink } from '../reuse-support.js';
import { createDatabase } from '../support.js';
import { randomOf, times } from './random.js';
import { schemaOf } from './schema.js';
import { readOf, writesOf } from './statements.js';

const READS = 24;
const ROUNDS = 20;
/** Broken constraints, an aborted transaction, a deadlock, and an upsert that meets a row twice. */
const IS_EXPECTED = /^(23|25P02|3B001|40P01|40001|21000)/;
/** A trigger has changed a new row's partition key, which PostgreSQL refuses. */
const MOVES_ROW = /^moving row to another partition/;

const answerOf = ({ rows }) => JSON.stringify(rows.map((row) => JSON.stringify(row)).sort());

function connect(driver, connectionString) {
  const pool = new driver.Pool({ connectionString, max: 4, options: '-c deadlock_timeout=20ms' });
  pool.on('error', () => undefined);
  onTestFinished(() => pool.end());
  return pool;
}

/**
 * Each of the `engines` has a driver of its own. `track` adds to that option. Without `isCached`,
 * the routes have no `cache()`, so that every request runs its query. The engines' database is
 * `delay` milliseconds away.
 */
export async function startStage({ backend, engines = 1, track, isCached = true, delay }) {
  const url = await createDatabase();
  const drivers = times(engines, copyOfPg);
  const pools = new Map();
  const stage = { reads: [], asksTwice: !!track?.reuse, oracle: connect(copyOfPg(), url) };
  const optionsOf = (driver) => ({ track: { ...track, drivers: [driver] } });
  const first = await startSite({ backend, worker: false }, optionsOf(drivers[0]), (app, p) => {
    const poolOf = (req) => pools.get(req.socket.localPort);
    const cache = isCached ? [p.cache({ lifetime: '10m' })] : [];
    app.get('/read/:n', bearer, ...cache, async (req, res) => {
      res.json(answerOf(await poolOf(req).query({ ...stage.reads[req.params.n] })));
    });
    app.post('/write/:n', bearer, async (req, res) => {
      const client = await poolOf(req).connect();
      const errors = [];
      for (const statement of stage.writes[req.params.n])
        await client.query(statement).catch(({ code, message }) => {
          if (!IS_EXPECTED.test(code) && !MOVES_ROW.test(message))
            errors.push({ statement, message });
        });
      client.release();
      res.json(errors);
    });
  });
  const sites = [first];
  for (const driver of drivers.slice(1)) sites.push(await first.another(optionsOf(driver)));
  const reached = delay ? (await startLink(url, { delay })).url : url;
  sites.forEach(({ port }, n) => pools.set(port, connect(drivers[n], reached)));
  return Object.assign(stage, { sites });
}

/** One schema. Adds to `counts`, and resolves with the first stale answer, if there is one. */
async function play(stage, seed, counts) {
  const random = randomOf(seed);
  const { tables, sql } = schemaOf(random);
  const reads = times(READS, () => readOf(random, tables));
  const start = stage.reads.push(...reads) - READS;
  const truth = () =>
    Promise.all(reads.map(async (read) => answerOf(await stage.oracle.query({ ...read }))));

  async function get(n, query = '') {
    const response = await random.pick(stage.sites).get(`/read/${start + n}${query}`, as('ann'));
    if (response.status !== 200) throw new Error(`${reads[n].text}: ${response.text}`);
    return { n, outcome: response.outcome, answer: response.json };
  }

  const write = (writes) =>
    Promise.all(
      (stage.writes = writes).map(async (_, n) => {
        const { text } = await random.pick(stage.sites).post(`/write/${n}`, as('bob'));
        if (text !== '[]') throw new Error(`Seed ${seed}: ${text}`);
      }),
    );

  await write([[sql]]);
  let before = await truth();
  for (let round = 0; round < ROUNDS; round++) {
    const writes = times(random.int(1, 3), () => writesOf(random, tables));
    const racing = Promise.all(times(4, () => get(random.int(0, READS - 1))));
    await write(writes);
    // Some are left out, so that they have no entry when they race the next writes.
    const asked = times(READS, (n) => n).filter(() => random.chance(0.75));
    const [raced, after, ...answers] = await Promise.all([
      racing,
      truth(),
      ...asked.map((n) => get(n)),
    ]);
    // Between the commits of several requests, there are states that the oracle has not seen.
    const between = writes.length > 1 ? [] : raced.filter(({ n, answer }) => answer !== before[n]);
    // With `reuse`, another URL gets what was read just now from memory.
    const again = stage.asksTwice ? await Promise.all(asked.map((n) => get(n, '?again'))) : [];
    const stale = [...answers, ...again, ...between].find(({ n, answer }) => answer !== after[n]);
    if (stale)
      return { seed, round, sql, writes, read: reads[stale.n], ...stale, truth: after[stale.n] };
    counts.answers += answers.length;
    counts.hits += answers.filter(({ outcome }) => outcome === 'hit').length;
    counts.changed += answers.filter(({ n }) => before[n] !== after[n]).length;
    before = after;
  }
}

/** `changed` counts the answers that the writes just before them altered. */
export async function search(stage, { seed, schemas }) {
  const counts = { answers: 0, hits: 0, changed: 0 };
  let stale;
  for (let n = 0; n < schemas && !stale; n++) stale = await play(stage, seed + n, counts);
  return { ...counts, stale };
}
