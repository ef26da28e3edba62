import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BACKENDS } from './backends.js';
import { DATABASES } from './databases.js';
import { FAULTS, injectFaults } from './faults.js';
import { Fleet } from './fleet.js';
import { Ledger } from './ledger.js';
import { watchMemory } from './memory.js';
import { seeded } from './random.js';
import { TTL_MS } from './routes.js';
import { sendTraffic } from './traffic.js';

/** One run, on a back end and processes of its own. A mutant's ends when it has been noticed. */
export async function soak(run) {
  const { backend, framework, seed, mutant } = run;
  const folder = mkdtempSync(join(tmpdir(), 'forefetch-soak-'));
  const removeFolder = () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.on('exit', removeFolder);
  const store = await BACKENDS[backend](folder);
  const options = { ...store.options, secret: randomBytes(32).toString('hex'), ttl: `${TTL_MS}ms` };
  const [servers, urls] = [[], {}];
  const fleet = new Fleet({ seed, framework, folder, mutant, options, urls });
  try {
    for (const [name, database] of Object.entries(DATABASES)) {
      servers.push(await database.start());
      urls[name] = servers.at(-1).url;
    }
    await Promise.all(run.processes.map((name) => fleet.start(name)));
    return await measure(run, fleet, store);
  } finally {
    await fleet.stop();
    await Promise.all([store.server, ...servers].map((server) => server?.stop()));
    process.off('exit', removeFolder);
    removeFolder();
  }
}

async function measure(run, fleet, { server, strayKeys }) {
  const { backend, processes, requests, duration, seed, violation } = run;
  const ledger = new Ledger(backend === 'sqlite');
  const start = performance.now();
  const elapsed = () => performance.now() - start;
  const sent = () => ledger.counts.requests ?? 0;
  const isOver = () => fleet.crashes.length > 0 || (violation && ledger.counts[violation]);
  const running = () => sent() < requests && elapsed() < duration && !isOver();
  const progress = {
    /** Resolves with true once this share of the requests is sent, or with false at the end. */
    async reached(share) {
      while (running() && sent() < share * requests) await sleep(20);
      return running();
    },
  };

  const faults = run.faults ?? Object.keys(FAULTS[backend]);
  const random = seeded(seed, 'faults');
  const [ms, memory] = await Promise.all([
    sendTraffic({ fleet, ledger, seed, running, visits: run.visits }).then(elapsed),
    watchMemory({ fleet, processes, requests, progress }),
    injectFaults({ backend, names: faults, requests, progress, random, ledger, fleet, server }),
  ]);
  const stray = (await strayKeys?.()) ?? [];
  // A sample brings the last of a process's reports with it.
  await Promise.all(processes.map((name) => fleet.sample(name)));
  ledger.settle(fleet.undelivered);

  const { events, crashes } = fleet;
  const counts = {
    ...ledger.counts,
    'undelivered writes': fleet.undelivered.size,
    prefetches: events['stored prefetch'],
    'chained hits': events['used chained'],
  };
  const { examples } = ledger;
  return { ...run, seconds: ms / 1000, counts, examples, faults, memory, stray, events, crashes };
}
