import { createPrefetch } from 'forefetch';
import { beforeAll, expect } from 'vitest';
import { startNotes } from '../faults/notes.js';

/** One server, or replica set, for a file's tests. It is there once they run. */
export function fileServer(start) {
  const server = {};
  beforeAll(async () => {
    Object.assign(server, await start());
    return () => server.stop();
  });
  return server;
}

/** The notes app, with a prefix of its own. */
export const notesOn = (mongodb, options, setup) =>
  startNotes(
    { mongodb, storeTimeout: '5s', deadline: '30s', ttl: '5m', ...options },
    { backend: 'mongodb', ...setup },
  );

/** The same, without waiting for the database. */
export function unready(mongodb, options) {
  const create = (given) => ({ ...createPrefetch(given), ready: async () => undefined });
  return notesOn(mongodb, { storeTimeout: '200ms', ...options }, { create });
}

/** The dashboard names the cause and its cure. */
export const expectProblem = ({ prefetch }, pattern) =>
  expect
    .poll(async () => (await prefetch.stats()).problems.map((p) => `${p.message} ${p.cure}`))
    .toContainEqual(expect.stringMatching(pattern));
