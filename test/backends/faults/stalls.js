// A write through one process while the whole store stalls, and a read through another.
import { expect } from 'vitest';
import { as } from '../../support/http.js';
import { bearer, startSite } from '../../support/site.js';
import { PATIENT } from './notes.js';
import { stallingLink } from './stalling-link.js';

/** Each answers once the value has changed. Only the first is made by the reader's own user. */
const CHANGES = {
  write: (writer) => writer.post('/note', as('ann')),
  'invalidates()': (writer) => writer.post('/tagged', as('bob')),
  'invalidate()': (writer) => writer.post('/called', as('bob')),
};

/**
 * `stall()` stops the store for both processes, and gives `{ wakeReader, wakeWriter }`. The read is
 * sent just before the store wakes or just after, and the writer's calls are the last to be served.
 */
export async function expectNoStaleRead(backend, { readerOptions, writerOptions, stall }) {
  let version = 0;
  let onRead;
  const build = (app, prefetch) => {
    const change = (req, res) => res.json(++version);
    const arrive = (req, res, next) => (next(), onRead?.());
    app.use(bearer);
    app.get('/note', arrive, prefetch.cache({ tags: ['note'] }), (req, res) => res.json(version));
    app.post('/note', change);
    app.post('/tagged', prefetch.invalidates('note'), change);
    app.post('/called', async (req, res) => {
      version += 1;
      await prefetch.invalidate({ tags: ['note'] }).catch(() => undefined);
      res.json(version);
    });
  };
  const options = { storeTimeout: undefined, ttl: '5m', ...readerOptions };
  const reader = await startSite({ backend, worker: false }, options, build);
  const writer = await reader.another(writerOptions);
  const read = () => reader.get('/note', as('ann'));

  for (const [name, change] of Object.entries(CHANGES)) {
    for (const moment of ['before', 'after']) {
      await writer.prefetch.ready();
      await expect.poll(read, PATIENT).toMatchObject({ outcome: 'hit', json: version });
      const { wakeReader, wakeWriter } = await stall();
      try {
        await change(writer);
        if (moment === 'after') await wakeReader();
        else onRead = wakeReader;
        expect((await read()).json, `${name}, read ${moment} the store wakes`).toBe(version);
      } finally {
        onRead = undefined;
        await wakeReader();
        await wakeWriter();
      }
    }
  }
  await expect.poll(read, PATIENT).toMatchObject({ outcome: 'hit', json: version });
}

/** Stalls the links of each process apart, so that the test decides who is served first. */
export function stallOf(readerLinks, writerLinks) {
  const stallAll = (links) => {
    const wakes = links.map((link) => link.stall());
    return () => wakes.forEach((wake) => wake());
  };
  return () => ({ wakeReader: stallAll(readerLinks), wakeWriter: stallAll(writerLinks) });
}

export async function expectNoStaleReadAt(backend, url) {
  const [reader, writer] = [await stallingLink(url), await stallingLink(url)];
  await expectNoStaleRead(backend, {
    readerOptions: { [backend]: reader.url },
    writerOptions: { [backend]: writer.url },
    stall: stallOf([reader], [writer]),
  });
}
