import { hashOf } from '../hash.js';
import type { Step } from './replay.js';
import type { Traffic } from './traffic.js';

const SEVERAL = -1;
const MAX_CLIENTS = 500_000;

export interface Steps {
  size: number;
  /** In order of time. */
  slice(from: number, to: number): Iterable<Step>;
}

/** A browser's HAR lists every host that a page called. The API is the one that sent most JSON. */
function chooseHost(traffic: Traffic): number | undefined {
  const [best, ...others] = [...traffic.harHosts].sort((a, b) => b[1] - a[1]);
  if (!best || others.length === 0) return undefined;
  const names = others.slice(0, 5).map(([host]) => host);
  traffic.warnings.push(
    `Used the requests to ${best[0]}. For another, such as ${names.join(', ')}, give --host.`,
  );
  return hashOf(best[0]);
}

/** The traffic as users' steps. A client's requests without a name, such as its login, go to its one named user. */
export function stepsOf(traffic: Traffic): Steps {
  const host = chooseHost(traffic);
  const sorted = traffic.timeline.sorted((harHost) => !host || !harHost || harHost === host);
  traffic.ignored.otherHosts += traffic.timeline.size - sorted.size;

  const owners = new Map<number, number>();
  for (const { client, user } of traffic.named ? sorted.slice(0, sorted.size) : []) {
    if (!user || owners.size >= MAX_CLIENTS) continue;
    owners.set(client, (owners.get(client) ?? user) === user ? user : SEVERAL);
  }
  return {
    size: sorted.size,
    *slice(from, to) {
      for (const { at, client, user, method, url, body } of sorted.slice(from, to)) {
        const owner = user || (owners.get(client) ?? SEVERAL);
        yield { user: String(owner === SEVERAL ? client : owner), at, method, url, body };
      }
    },
  };
}
