import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { expect, inject, onTestFinished } from 'vitest';
import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';

export const EMBEDDED = { backend: 'embedded', framework: 'express' };

async function admin(text) {
  const client = new pg.Client(inject('postgresUrl'));
  await client.connect();
  await client.query(text).finally(() => client.end());
}

/** A PostgreSQL database for one test, with `schema` run in it. Resolves with its URL. */
export async function createDatabase(schema = '') {
  const name = `app_${randomUUID().replaceAll('-', '')}`;
  await admin(`CREATE DATABASE ${name}`);
  onTestFinished(() => admin(`DROP DATABASE ${name} WITH (FORCE)`));
  const url = new URL(name, inject('postgresUrl')).href;
  const client = new pg.Client(url);
  await client.connect();
  await client.query(schema).finally(() => client.end());
  return url;
}

export function openPool(url, options) {
  const pool = new pg.Pool({ connectionString: url, ...options });
  pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
  onTestFinished(() => pool.ending || pool.end());
  return pool;
}

const ENDS_OF_A_FILL = ['stored', 'uncacheable', 'dropped'];

/**
 * An app with `track` whose work each test supplies. `reader(work)` gives a function that GETs a
 * `cache()` route which answers with `work(req)`, and resolves with `{ outcome, json }` once the
 * response is stored or refused. `write(work)` runs `work` in another user's POST.
 */
export async function startTracked(setup, track, options) {
  const works = [];
  const run = async (req, res) => res.json((await works[req.params.n](req)) ?? null);
  const site = await startSite({ worker: false, ...setup }, { track, ...options }, (app, p) => {
    app.get('/read/:n', bearer, p.cache({ lifetime: '10m' }), run);
    app.post('/write/:n', bearer, run);
  });

  function reader(work) {
    const path = `/read/${works.push(work) - 1}`;
    const ends = () =>
      site.events.filter((event) => ENDS_OF_A_FILL.includes(event.type) && event.path === path);
    return async (through = site) => {
      const before = ends().length;
      const { outcome, json, status, text } = await through.get(path, as('ann'));
      expect(status, text).toBe(200);
      if (outcome === 'miss')
        await expect.poll(() => ends().length, { interval: 2 }).toBeGreaterThan(before);
      return { outcome, json };
    };
  }

  async function write(work, through = site) {
    const { status, text } = await through.post(`/write/${works.push(work) - 1}`, as('bob'));
    expect(status, text).toBe(200);
  }

  /** Stores the answer of `read`, runs `change`, and gives the answers before and after. */
  async function across(read, change) {
    const get = reader(read);
    const before = (await get()).json;
    expect(await get()).toEqual({ outcome: 'hit', json: before });
    await write(async () => void (await change()));
    return { before, ...(await get()) };
  }

  return {
    ...site,
    reader,
    write,
    async expectDropped(read, change) {
      const { before, json } = await across(read, change);
      expect(json).toEqual(JSON.parse(JSON.stringify((await read()) ?? null)));
      expect(json, 'the change has to alter the answer').not.toEqual(before);
    },
    async expectKept(read, change) {
      const { outcome, json } = await across(read, change);
      expect(outcome).toBe('hit');
      expect(json).toEqual(JSON.parse(JSON.stringify((await read()) ?? null)));
    },
  };
}

/** The same on a new PostgreSQL database. `rows(text, values)` is a function that runs a query. */
export async function startOnPostgres(setup, schema, { pool: size, track, ...options } = {}) {
  const url = await createDatabase(schema);
  const site = await startTracked(setup, { drivers: [pg], ...track }, options);
  const pool = openPool(url, size);
  const rows = (text, values) => async () => (await pool.query(text, values)).rows;
  return { ...site, url, pool, rows };
}
