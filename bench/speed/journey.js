// The example shop's journey: what prefetching saves, beside what it costs.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { playJourney } from '../../examples/shop/journey.js';
import { interleave, show } from './figures.js';
import { inLab, rise } from './lab.js';

const READING_MS = 200;

async function play([web, ...others]) {
  const meters = [web, ...others].map(({ ask }) => async () => {
    const { live, prefetched } = await ask('counts');
    return live + prefetched;
  });
  let responses;
  const runs = await rise(meters, async () => {
    await web.ask('clear');
    responses = await playJourney(`http://127.0.0.1:${web.port}`, {
      pause: () => sleep(READING_MS),
    });
    await web.ask('idle');
  });
  const spared = responses.filter(({ outcome }) => outcome === 'hit' || outcome === 'joined');
  return {
    waitMs: responses.reduce((sum, { waitMs }) => sum + waitMs, 0),
    hitRate: (100 * spared.length) / responses.length,
    runs: runs.reduce((a, b) => a + b) / responses.length,
  };
}

export async function shopJourney({ starts }) {
  const folder = mkdtempSync(join(tmpdir(), 'forefetch-bench-'));
  const shop = (name, options) => ({
    contender: 'shop',
    options,
    database: join(folder, `${name}.sqlite`),
  });
  const figures = await inLab(async (lab) => {
    const onRedis = shop('redis', (await lab.redis()).options());
    const sites = {
      'no prefetch': [await lab.start(shop('off', { enabled: false }))],
      'Redis and a worker': [
        await lab.start(onRedis),
        await lab.start({ ...onRedis, worker: true }),
      ],
    };
    return interleave(
      starts,
      Object.fromEntries(Object.entries(sites).map(([name, site]) => [name, () => play(site)])),
    );
  }).finally(() => rmSync(folder, { recursive: true, force: true }));

  for (const [name, rounds] of Object.entries(figures)) {
    show(
      `${name}: total wait`,
      rounds.map(({ waitMs }) => waitMs),
      'ms',
    );
    show(
      '  hit rate, of all requests',
      rounds.map(({ hitRate }) => hitRate),
      '%',
    );
    show(
      '  handler runs for each request',
      rounds.map(({ runs }) => runs),
    );
  }
}
