// The app of the fault tests: each user has a note, whose answer names its user and version.
import { randomUUID } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { as } from '../../support/http.js';
import { startRedis } from '../../support/redis.js';
import { bearer, rule, startSite } from '../../support/site.js';

export const RULES = rule('/home', '/note');
export const PATIENT = { timeout: 30_000, interval: 50 };

/** Stops a server, or a group of them, when the test is over. */
export async function owned(starting) {
  const started = await starting;
  onTestFinished(() => started.stop());
  return started;
}

export const ownRedis = (options) => owned(startRedis(options));

export function notes(versions = {}) {
  return (app, prefetch) => {
    const tags = (req) => ['notes', `note-${req.user.id}`];
    app.use(bearer);
    app.get('/home', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/note', prefetch.target({ tags }), ({ user }, res) => {
      res.json({ user: user.id, version: versions[user.id] ?? 0 });
    });
    app.post('/note', ({ user }, res) => {
      res.json({ version: (versions[user.id] = (versions[user.id] ?? 0) + 1) });
    });
  };
}

export function startNotes(options, setup) {
  const all = { rules: RULES, storeTimeout: '500ms', ...options };
  return startSite({ backend: 'redis', ...setup }, all, notes());
}

/** Reads the user's note, checks it, and gives the outcome. */
export async function read(site, user, version = 0) {
  const response = await site.get('/note', as(user));
  expect([response.status, response.json]).toEqual([200, { user, version }]);
  return response.outcome;
}

/** Leaves an entry for the user. */
export async function prefetchFor(site, user) {
  const before = site.seen('stored').length;
  await site.trigger('/home', as(user));
  expect(site.seen('stored')).toHaveLength(before + 1);
}

/** Resolves once a new user's trigger leads to a hit. */
export async function prefetchingWorks(site) {
  await expect
    .poll(async () => {
      const user = randomUUID();
      await site.trigger('/home', as(user));
      return (await site.get('/note', as(user))).outcome;
    }, PATIENT)
    .toBe('hit');
}

/** A trigger, a write and a read for a new user, each with the right answer. */
export async function answersRightly(site) {
  const user = randomUUID();
  expect((await site.get('/home', as(user))).status).toBe(200);
  expect((await site.post('/note', as(user))).json).toEqual({ version: 1 });
  await read(site, user, 1);
}

/** A write, a tag, a URL and a URL prefix each drop an entry, through another instance. */
export async function journey(site) {
  const other = await site.another();
  const user = randomUUID();
  await prefetchFor(site, user);
  expect(await read(other, user)).toBe('hit');
  for (const drop of [
    () => other.post('/note', as(user)),
    () => other.prefetch.invalidate({ tags: ['unused', `note-${user}`] }),
    () => other.prefetch.invalidate({ urls: ['/note'] }),
    () => other.prefetch.invalidate({ urls: ['/no*'] }),
    () => other.prefetch.clear(),
  ]) {
    await prefetchFor(site, user);
    await drop();
    expect(await read(site, user, 1)).toBe('miss');
  }
  await prefetchFor(site, user);
  await other.prefetch.invalidate({ tags: ['unused'], urls: ['/other*'] });
  expect(await read(site, user, 1)).toBe('hit');
}

/** The problems with Redis that a process's dashboard shows, each with its cure. */
export async function redisProblems({ prefetch }) {
  const { problems } = await prefetch.stats();
  return problems.filter(({ code }) => code === 'redis').map((p) => `${p.message} ${p.cure}`);
}
