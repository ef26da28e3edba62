import express from 'express';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { inspectSql } from '../support/inspect-sql.js';
import { bearer, rule, startSite } from '../support/site.js';

const start = (setup, options) =>
  startSite(setup, { rules: rule('/a', '/statement'), ...options }, (app, prefetch) => {
    app.use(bearer, express.json());
    app.get('/a', prefetch.trigger(), (req, res) => res.end());
    app.get('/statement', prefetch.cache({ tags: ['ledger-tag'] }), (req, res) =>
      res.json({ balance: `balance-of-${req.user.id}` }),
    );
  });

const keysOf = async ({ query }) => (await query('SELECT key FROM $_entry')).flat();

describe.each(['postgres', 'sqlite'])('%s', (backend) => {
  test('no credential, URL, tag, body or value can be read in any table', async () => {
    const site = await start({ backend, worker: false }, { deadline: '1m', learn: true });
    const { dump } = inspectSql(site);
    const headers = as('token-of-ann', { cookie: 'sid=cookie-of-ann' });
    await site.get('/a?q=query-of-ann', headers);
    await expect.poll(() => site.seen('queued')).not.toEqual([]);
    const queued = await dump();
    await site.addWorker();
    await site.idle();
    await site.prefetch.values.put('name-of-value', 'content-of-value');
    await site.prefetch.invalidate({ urls: ['/statement/old*'], user: 'token-of-bob' });
    await site.prefetch.warm(['/statement?q=query-of-round'], {
      every: '1h',
      origin: 'http://shop.test',
      headers,
    });

    const stored = queued + (await dump());
    expect(stored).toContain('freshUntil');
    expect(stored).not.toMatch(
      /-of-(ann|bob|value|round)|balance-of|statement|ledger-tag|shop\.test/,
    );
    expect((await site.get('/statement', headers)).outcome).toBe('hit');
  });

  test('a damaged or forged entry is a miss, and is replaced', async () => {
    const site = await start({ backend });
    const db = inspectSql(site);
    await site.trigger('/a', as('bob'));
    const [other] = await keysOf(db);
    const of = (table, column) =>
      `${column} = (SELECT ${column} FROM ${table} WHERE key = '${other}')`;
    const copies = [
      `$_record SET ${of('$_record', 'head')}, ${of('$_record', 'body')}`,
      `$_entry SET ${of('$_entry', 'state')}, ${of('$_entry', 'entry_id')}`,
    ];
    const damages = [
      ["$_record SET head = 'x'"],
      ["$_record SET body = 'x'"],
      ["$_entry SET state = 'garbage'"],
      [`$_entry SET state = '{"entry":{"stamp":7}}'`],
      ['$_entry SET entry_id = NULL'],
      copies.slice(0, 1),
      copies,
    ];
    for (const [index, changes] of damages.entries()) {
      const [user, known] = [`ann${index}`, await keysOf(db)];
      await site.trigger('/a', as(user));
      const key = (await keysOf(db)).find((one) => !known.includes(one));
      for (const change of changes) await db.query(`UPDATE ${change} WHERE key = $1`, [key]);

      const read = await site.trigger('/statement', as(user));
      expect(read, changes[0]).toMatchObject({
        outcome: 'miss',
        json: { balance: `balance-of-${user}` },
      });
      await expect.poll(async () => (await site.get('/statement', as(user))).outcome).toBe('hit');
    }
  });

  test('a row in a newer format is a miss, and is left alone', async () => {
    const site = await start({ backend });
    const { query } = inspectSql(site);
    await site.trigger('/a', as('ann'));
    await query("UPDATE $_entry SET format = 2, state = 'whatever comes later'");
    const before = await query('SELECT * FROM $_entry');
    expect((await site.get('/statement', as('ann'))).outcome).toBe('miss');
    await site.trigger('/a', as('ann'));
    expect(await query('SELECT * FROM $_entry')).toEqual(before);
  });
});

test('in PostgreSQL a damaged job is removed, and one in a newer format waits', async () => {
  const site = await start({ backend: 'postgres', worker: false }, { deadline: '1m' });
  const { query } = inspectSql(site);
  const queue = async (user, change) => {
    const count = site.seen('queued').length;
    await site.get('/a', as(user));
    await expect.poll(() => site.seen('queued')).toHaveLength(count + 1);
    await query(`UPDATE $_job SET data = ${change} WHERE seq = (SELECT min(seq) FROM $_job)`);
  };
  await queue('ann', "'[1]'");
  await queue('bob', `data || '{"format": 2}'`);
  await site.addWorker();
  await expect.poll(() => query('SELECT state FROM $_job')).toEqual([['delayed']]);
  expect(site.seen('failed')).not.toEqual([]);
  await query(`UPDATE $_job SET data = data || '{"format": 1}'`);
  await site.idle();
  expect((await site.get('/statement', as('bob'))).outcome).toBe('hit');
});
