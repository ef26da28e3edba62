import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Subject } from '../entries/key.js';
import { PREFERENCE } from '../entries/owner.js';
import type { Events } from '../events/events.js';
import type { Problems } from '../events/problems.js';
import { MISSES_TO_WARN, SHOWN_MS } from './miss-watch.js';

/** Each hit excuses this many later misses, up to a limit. */
const EXCUSED = { perHit: 4, most: 40 };
const MAX_URLS = 50;

const CAUSES = {
  writes: 'a guest without cookies has entries that anyone’s write drops',
  cookies: 'they ask for the same URL, but each has a cookie of their own, so none share an entry',
};
const ADVICE =
  'Only if its response is the same for everybody, signed in or not, use cache({ shared: true }) there, with "tags" for the writes that change it. If it depends on who asks, leave it as it is.';

interface RouteMisses {
  excused: number;
  dropped: number;
  /** For each URL, the guests who missed it. Both are hashed. */
  guests: Map<string, Set<string>>;
  /** The counts of invalidations at its last miss. */
  seen: { write: number; named: number };
}

/** A guest's cookies, as text. Undefined for a shared entry, or for someone who may be a user. */
function cookiesOf({ audience }: Subject): string | undefined {
  if (audience.kind !== 'private' || audience.signedIn) return undefined;
  if (audience.user !== undefined || audience.session !== undefined) return undefined;
  if (!audience.credentials.every(([name]) => name.startsWith('cookie '))) return undefined;
  return audience.credentials.filter(([name]) => !PREFERENCE.test(name)).join();
}

/** Notices a route where guests keep missing only because its entries are private. */
export class GuestWatch {
  readonly #routes = new LRUCache<string, RouteMisses>({ max: 200, ttl: SHOWN_MS });
  readonly #invalidations = { write: 0, named: 0 };

  constructor(
    private readonly problems: Problems,
    events: Events,
  ) {
    events.on('invalidated', ({ reason }) => {
      this.#invalidations[reason === 'write' ? 'write' : 'named'] += 1;
    });
  }

  hit(subject: Subject): void {
    if (cookiesOf(subject) === undefined) return;
    const misses = this.#missesAt(subject.route);
    misses.excused = Math.min(EXCUSED.most, misses.excused + EXCUSED.perHit);
    misses.dropped = 0;
    misses.guests.clear();
    this.problems.hide(`guests ${subject.route}`);
  }

  missed(subject: Subject, cause: string, isTagged: boolean): void {
    const cookies = cookiesOf(subject);
    if (cookies === undefined || cause !== (cookies ? 'absent' : 'invalidated')) return;
    const { route } = subject;
    const misses = this.#missesAt(route);
    if (!cookies && !this.#isByWrite(misses, isTagged)) return;
    if (misses.excused > 0) return void (misses.excused -= 1);
    const times = cookies ? this.#countGuest(misses, subject, cookies) : ++misses.dropped;
    if (times < MISSES_TO_WARN) return;
    const message = `Guests keep missing at ${route}: ${CAUSES[cookies ? 'cookies' : 'writes']}.`;
    this.problems.raise(
      `guests ${route}`,
      { code: 'guest-misses', level: 'warning', message, cure: ADVICE, route },
      SHOWN_MS,
    );
  }

  /** What `invalidate()` or a tag drops, it would drop from a shared entry too. */
  #isByWrite(misses: RouteMisses, isTagged: boolean): boolean {
    const [before, now] = [misses.seen, { ...this.#invalidations }];
    misses.seen = now;
    return now.named === before.named || (!isTagged && now.write > before.write);
  }

  #countGuest({ guests }: RouteMisses, { url, facets }: Subject, cookies: string): number {
    const asked = hash('sha256', `${url} ${facets.join()}`);
    const seen = guests.get(asked) ?? new Set();
    if (seen.size < MISSES_TO_WARN) seen.add(hash('sha256', cookies));
    guests.delete(asked);
    guests.set(asked, seen);
    if (guests.size > MAX_URLS) guests.delete(guests.keys().next().value as string);
    return seen.size;
  }

  #missesAt(route: string): RouteMisses {
    let misses = this.#routes.get(route);
    if (!misses) {
      misses = { excused: 0, dropped: 0, guests: new Map(), seen: { write: 0, named: 0 } };
      this.#routes.set(route, misses);
    }
    return misses;
  }
}
