import pg from 'pg';
import { expect } from 'vitest';
import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';
import { SCHEMA } from './orm-contract.js';
import { createDatabase, openPool } from './support.js';

export const IDS = Array.from({ length: 50 }, (_, index) => index + 1);

/** Holds each caller until all have come. It opens from a timer, so no request seems to have fed the others. */
function barrier() {
  const waiting = [];
  const open = () => waiting.forEach((go) => go());
  return () => new Promise((go) => waiting.push(go) === IDS.length && setImmediate(open));
}

/**
 * A site whose `/users/:id` answers with `load(id)`, which `open(url)` gives. The handler also makes
 * a read that is surely its own, so that having none cannot be what saves it.
 */
export async function startCrowd(setup, open, drivers = []) {
  const url = await createDatabase(SCHEMA);
  const other = openPool(url, { max: 2 });
  let arrive, leave;
  const site = await startSite(
    { worker: false, ...setup },
    { track: [pg, ...drivers] },
    (app, p) => {
      app.get('/users/:id', bearer, p.cache({ lifetime: '10m' }), async (req, res) => {
        await other.query('SELECT title FROM posts WHERE id = 1');
        await arrive?.();
        const { bio } = await load(Number(req.params.id));
        await leave?.();
        res.json({ bio });
      });
      app.post('/users/:id', bearer, async (req, res) => {
        await other.query(`UPDATE users SET bio = 'new' WHERE id = $1`, [req.params.id]);
        res.json({});
      });
    },
  );
  const load = await open(url);
  const get = (id) => site.get(`/users/${id}`, as('ann'));
  const write = (id) => site.post(`/users/${id}`, as('bob'));

  return {
    get,
    write,
    /** With `together`, all the handlers call `load` in the same turn, and outlast each other's reads. */
    async fill({ together = false } = {}) {
      if (together) [arrive, leave] = [barrier(), barrier()];
      await Promise.all(IDS.map(get));
      arrive = leave = undefined;
      await expect.poll(() => site.seen('stored').length).toBe(IDS.length);
    },
    /** Each row is read after its own write, and before the next could drop its entry. */
    async expectNoneStale(ids = [50, 25, 2, 1]) {
      for (const id of ids) {
        await write(id);
        expect((await get(id)).json, `user ${id}`).toEqual({ bio: 'new' });
      }
    },
    /** The row that is written is one that another of the requests has read. */
    async expectOthersKept() {
      await write(3);
      const answers = await Promise.all(IDS.map(get));
      expect(IDS.filter((_, index) => answers[index].outcome !== 'hit')).toEqual([3]);
    },
  };
}
