import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { answersRightly, prefetchFor, read, startNotes } from '../faults/notes.js';
import { checkpoint, descriptorsOf, exec, expectSaidOnce, newHost } from './support.js';
import { readCached, startFixture, tool, untilCached, untilShared } from './support.js';

const DAMAGED = /is damaged, or is not a database.*delete the file/;
const PAGE = 4096;

const startOn = (sqlite) =>
  startNotes({ sqlite, prefix: 'forefetch', storeTimeout: '5s' }, { backend: 'sqlite' });

function overwrite(path, from, to = fs.statSync(path).size) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, Buffer.alloc(to - from, 'garbage\xff', 'latin1'), 0, to - from, from);
  fs.closeSync(fd);
}

test.each([
  ['garbage over its header', (path) => overwrite(path, 0, 100)],
  ['garbage over its later pages', (path) => overwrite(path, 3 * PAGE)],
  ['its end cut off', (path) => fs.truncateSync(path, 3 * PAGE + 100)],
])('a file with %s is reported, and deleting it is the cure', async (_, damage) => {
  const host = newHost();
  const one = await host.start();
  await untilCached(one, 'ann');
  await one.child.stop();
  checkpoint(host.path);
  damage(host.path);

  const apps = await host.startTwo();
  await apps[0].post('/note', as('ann'));
  for (const app of apps) {
    for (let count = 0; count < 20; count++) await readCached(app, 'ann', 1);
    await answersRightly(app);
    await expectSaidOnce(app, DAMAGED);
    expect(descriptorsOf(app)).toBeLessThan(40);
  }
  fs.rmSync(host.path);
  await untilShared(...apps);
  await untilCached(apps[1], 'ann', 1);
});

test('damage under running processes is reported, and deleting the file is the cure', async () => {
  const host = newHost();
  // Through a link, since SQLite keeps its log beside the link's target.
  const link = join(host.root, 'link.db');
  fs.symlinkSync(host.path, link);
  const [one, two] = await host.startTwo({ sqlite: link });
  await untilCached(two, 'ann');
  checkpoint(host.path);
  overwrite(host.path, 2 * PAGE);

  await one.post('/note', as('ann'));
  await readCached(two, 'ann', 1);
  await two.child.waitFor(DAMAGED);
  fs.rmSync(host.path);
  await untilShared(one, two);
  await untilCached(two, 'ann', 1);

  const direct = await host.start();
  await untilCached(direct, 'bob');
  await one.post('/note', as('bob'));
  await readCached(direct, 'bob', 1);
});

test('a log that is deleted while in use is reported, with a cure that works', async () => {
  const host = newHost();
  const [one, two] = await host.startTwo();
  await untilCached(two, 'ann');
  for (const end of ['-wal', '-shm']) fs.rmSync(host.path + end);
  await one.post('/note', as('ann'));
  await readCached(two, 'ann', 1);
  await expectSaidOnce(two, /has lost its -wal or -shm file.*delete the file/);
  fs.rmSync(host.path);
  await untilShared(one, two);
});

test('a file that is not a database is never overwritten', async () => {
  const host = newHost();
  const [text, other] = ['Not a database.\n'.repeat(500), join(host.root, 'other')];
  const running = await host.start();
  await untilCached(running, 'ann');
  fs.writeFileSync(other, text);
  fs.renameSync(other, host.path);
  await running.child.waitFor(DAMAGED);

  for (const app of [running, await host.start()]) {
    await answersRightly(app);
    await expectSaidOnce(app, DAMAGED);
    expect(await app.child.stop()).toEqual({ code: 0, signal: null });
  }
  expect(fs.readFileSync(host.path, 'utf8')).toBe(text);
});

test('text that is not UTF-8, in any column, does not end the process', async () => {
  const host = newHost();
  const app = await host.start();
  const columns = {
    entry: ['state', 'revision', 'format'],
    record: ['head', 'body'],
    token: ['value', 'lengths', 'marks', 'expires_at'],
    book_field: ['value'],
    schema_version: ['witness'],
  };
  for (const [table, names] of Object.entries(columns)) {
    for (const name of names) {
      await untilCached(app, name + table);
      exec(host.path, `UPDATE forefetch_${table} SET ${name} = CAST(x'41ff' AS TEXT)`);
      await readCached(app, name + table);
      expect((await app.get('/problems')).status).toBe(200);
      exec(host.path, 'DELETE FROM forefetch_token');
    }
  }
  await untilShared(app);
});

test('a lookup that fails does not spoil the next one', async () => {
  const { path } = newHost();
  const site = await startOn(path);
  await prefetchFor(site, 'ann');
  exec(path, "UPDATE forefetch_token SET value = x'ffff' WHERE name <> '*'");
  await read(site, 'ann');
  expect(site.logs[0].message).toMatch(DAMAGED);
  exec(path, "DELETE FROM forefetch_token WHERE name <> '*'");
  await untilShared(site);
});

test.each([
  ['nothing', 'SELECT 1', 'hit'],
  ['the mark’s row', 'DELETE FROM forefetch_url_mark', 'miss'],
  ['the mark’s generation', "UPDATE forefetch_url_mark SET generation = 'x'", 'miss'],
  ['the list of lengths', "UPDATE forefetch_token SET lengths = '9 ' WHERE name = '*'", 'miss'],
])('an entry dropped by URL prefix stays so, with damage to %s', async (_, damage, others) => {
  const { path } = newHost();
  const site = await startOn(path);
  await prefetchFor(site, 'ann');
  await site.prefetch.invalidate({ urls: ['/no*'] });
  await prefetchFor(site, 'bob');
  await site.prefetch.close();
  exec(path, damage);
  const restarted = await site.another();
  expect([await read(restarted, 'ann'), await read(restarted, 'bob')]).toEqual(['miss', others]);
});

test('flipped bytes never end the process or give a wrong answer', async () => {
  const host = newHost();
  const users = Array.from({ length: 12 }, (_, index) => `user${index}`);
  const versions = Object.fromEntries(users.map((user) => [user, 0]));
  const app = await host.start();
  for (let round = 0; round < 12; round++) {
    for (const user of users) await untilCached(app, user, versions[user]);
    for (const user of users.slice(0, 6))
      versions[user] = (await app.post('/note', as(user))).json.version;
    checkpoint(host.path);

    const bytes = fs.readFileSync(host.path);
    const used = [...bytes.keys()].filter((at) => bytes[at] !== 0);
    const fd = fs.openSync(host.path, 'r+');
    for (let flip = 0; flip < 4 * 1.5 ** round; flip++) {
      const random = createHash('sha256').update(`${round} ${flip}`).digest();
      const at = used[random.readUInt32BE() % used.length];
      fs.writeSync(fd, Buffer.of(bytes[at] ^ (1 << (random[4] % 8))), 0, 1, at);
    }
    fs.closeSync(fd);
    for (const user of [...users, ...users]) await readCached(app, user, versions[user]);
    await answersRightly(app);
    expect((await app.get('/problems')).status).toBe(200);

    fs.rmSync(host.path);
    await expect.poll(() => fs.existsSync(host.path)).toBe(true);
  }
  expect(app.child.stderr).toBe('');
});

test('no acknowledged write is lost to SIGKILL', async () => {
  const host = newHost();
  const users = ['ann', 'bob', 'cat', 'dan'];
  const survivor = await host.start();
  const versionOf = async (app, user) => (await app.get(`/cached/${user}`, as(user))).json.version;
  const acknowledged = {};
  for (let round = 0; round < 4; round++) {
    for (const [index, victim] of (await host.startTwo()).entries()) {
      let left = 10 + 7 * round + 3 * index;
      const keepWriting = async (user) => {
        for (;;) {
          await versionOf(victim, user);
          const writing = victim.post('/note', as(user));
          if (--left === 0) setTimeout(victim.kill, round);
          acknowledged[user] = (await writing).json.version;
        }
      };
      const ends = await Promise.allSettled(users.map(keepWriting));
      for (const { reason } of ends) expect(reason.code).toMatch(/^E(CONN|PIPE)/);
      for (const user of users)
        expect(await versionOf(survivor, user)).toBeGreaterThanOrEqual(acknowledged[user]);
    }
  }
  await untilShared(survivor);
  expect(survivor.child.stdout).not.toMatch(/damaged/);
}, 180_000);

test('a process that is killed inside a transaction leaves no lock and no half of it', async () => {
  const host = newHost();
  const app = await host.start({ storeTimeout: '30s' });
  await untilCached(app, 'ann');
  const spill = `PRAGMA cache_size = 1; BEGIN IMMEDIATE; DELETE FROM forefetch_entry;
    INSERT INTO forefetch_part VALUES ('big', 0, zeroblob(1000000))`;
  const writer = startFixture('locker', host.path, spill);
  await writer.waitFor('locked');
  await Promise.all([app.kill(), writer.stop({ grace: 0 })]);
  expect(await readCached(await host.start(), 'ann')).toBe('hit');
});

const RESTORES = {
  'the file, by cp': ({ path }, copy) => tool('cp', '-p', join(copy, 'cache.db'), path),
  'the file, by rename': ({ path }, copy) => fs.renameSync(join(copy, 'cache.db'), path),
  'the folder, by cp': ({ folder }, copy) => tool('cp', '-a', `${copy}/.`, folder),
  'the folder, by rename'({ folder }, copy) {
    fs.renameSync(folder, `${folder}.old`);
    fs.renameSync(copy, folder);
  },
};

test.each(Object.keys(RESTORES))('restoring %s brings no entry back', async (how) => {
  const host = newHost();
  const copy = join(host.root, 'copy');
  async function backUpAndWrite(app, user) {
    await untilCached(app, user);
    checkpoint(host.path);
    fs.rmSync(copy, { recursive: true, force: true });
    await tool('cp', '-a', host.folder, copy);
    await app.post('/note', as(user));
    checkpoint(host.path);
  }

  const running = await host.start();
  await backUpAndWrite(running, 'ann');
  // SQLite maps its -shm file, which cp empties for a moment.
  running.child.kill('SIGSTOP');
  await RESTORES[how](host, copy);
  running.child.kill('SIGCONT');
  await readCached(running, 'ann', 1);
  const added = await host.start();
  await untilShared(running, added);
  await untilCached(added, 'ann', 1);

  await backUpAndWrite(added, 'bob');
  // The log now holds a later invalidation, but not bob's.
  await added.post('/note', as('cat'));
  await Promise.all([running.kill(), added.kill()]);
  fs.rmSync(`${host.folder}.old`, { recursive: true, force: true });
  await RESTORES[how](host, copy);
  await untilCached(await host.start(), 'bob', 1);
});
