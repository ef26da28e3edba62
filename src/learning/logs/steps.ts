import { hashOf } from '../model/hash.js';
import type { Step } from './replay.js';
import type { Timeline } from './timeline.js';
import type { Traffic } from './traffic.js';

const SEVERAL = -1;
const MAX_CLIENTS = 500_000;
/** More requests than this cost time, and say no more about a rule that is worth having. */
const MAX_STEPS = 100_000;
const SAMPLE = 80_000;

export interface Steps {
  size: number;
  /** More than `size`, if these are a sample. */
  usable: number;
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

/** A client's requests without a name, such as its login, belong to its one named user. */
function usersOf(timeline: Timeline, places: Uint32Array): (place: number) => number {
  const owners = new Map<number, number>();
  for (const place of places) {
    const [client, user] = [timeline.number(place, 'client'), timeline.number(place, 'user')];
    if (!user || owners.size >= MAX_CLIENTS) continue;
    owners.set(client, (owners.get(client) ?? user) === user ? user : SEVERAL);
  }
  return (place) => {
    const client = timeline.number(place, 'client');
    const owner = timeline.number(place, 'user') || (owners.get(client) ?? SEVERAL);
    return owner === SEVERAL ? client : owner;
  };
}

/** Whole users, so that their sequences stay whole. A few very busy ones cannot be sampled. */
function sample(places: Uint32Array, userAt: (place: number) => number): Uint32Array {
  const share = SAMPLE / places.length;
  const some = places.filter((place) => userAt(place) / 2 ** 53 < share);
  return some.length < SAMPLE / 2 ? places : some;
}

/** In two halves, because printing a number beyond 32 bits is slow. */
const nameOf = (hash: number) => `${Math.floor(hash / 2 ** 26)}.${hash % 2 ** 26}`;

/** The traffic, or a sample of it, as users' steps. */
export function stepsOf(traffic: Traffic): Steps {
  const { timeline } = traffic;
  const host = chooseHost(traffic);
  let all = timeline.places();
  if (host) all = all.filter((place) => [0, host].includes(timeline.number(place, 'harHost')));
  traffic.ignored.otherHosts += timeline.size - all.length;

  const userAt = usersOf(timeline, all);
  const places = timeline
    .sort(all.length > MAX_STEPS ? sample(all, userAt) : all)
    .subarray(-MAX_STEPS);
  return {
    size: places.length,
    usable: all.length,
    *slice(from, to) {
      for (const place of places.subarray(from, to)) {
        const { method, url, body, took, issue } = timeline.request(place);
        const login = traffic.logins.get(issue);
        yield {
          user: nameOf(login?.account ?? userAt(place)),
          at: timeline.number(place, 'at'),
          method,
          url,
          body,
          took,
          login: login?.use,
        };
      }
    },
  };
}
