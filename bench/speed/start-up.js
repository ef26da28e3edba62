import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { root } from '../../scripts/lib/paths.js';
import { releasedFolder, SECOND_RELEASE } from '../../test/support/released.js';
import { interleave, ratios, show } from './figures.js';

const SCRIPT = `
  const heap = () => (gc(), process.memoryUsage().heapUsed);
  const [before, started] = [heap(), process.cpuUsage()];
  const { createPrefetch } = await import(process.argv[1]);
  const prefetch = createPrefetch({ rules: [] });
  await prefetch.ready();
  const { user, system } = process.cpuUsage(started);
  console.log(JSON.stringify({ ms: (user + system) / 1000, mb: (heap() - before) / 2 ** 20 }));
  await prefetch.close();`;

function startIn(folder) {
  const entry = pathToFileURL(join(folder, 'dist/index.js')).href;
  const args = ['--expose-gc', '--input-type=module', '-e', SCRIPT, entry];
  return JSON.parse(execFileSync(process.execPath, args, { env: {}, encoding: 'utf8' }));
}

/** What an engine adds to a new process, beside the release that loaded everything at once. */
export async function startUp({ rounds }) {
  const released = await releasedFolder(SECOND_RELEASE);
  const { now, before } = await interleave(rounds, {
    now: () => startIn(root),
    before: () => startIn(released),
  });
  const all = (starts, figure) => starts.map((start) => start[figure]);
  show('Heap', all(now, 'mb'), 'MB', { atMost: 10 });
  show(`Heap at ${SECOND_RELEASE}`, all(before, 'mb'), 'MB');
  show('CPU', all(now, 'ms'), 'ms');
  show(`CPU against ${SECOND_RELEASE}`, ratios(all(now, 'ms'), all(before, 'ms')), '×', {
    atMost: 0.5,
  });
}
