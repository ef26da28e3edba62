// Wires `track` to the store and the CDN.
import { pinTokens, stampOfTokens } from '../backends/late-tokens.js';
import type { Store } from '../backends/store.js';
import type { ValuesOnCdn } from '../cdn/values.js';
import type { TrackSettings } from '../config/track.js';
import { invalidationOf, tagToken } from '../entries/invalidation.js';
import type { Notes } from '../entries/notes.js';
import { NOWHERE } from '../events/events.js';
import type { Tally } from '../monitor/tally.js';
import { TrackCounts } from '../monitor/track-counts.js';
import { Tracking } from '../serve/tracking.js';
import { findDrivers } from '../track/drivers.js';
import { Tracker } from '../track/tracker.js';
import { WritingRoutes } from '../track/writing-routes.js';
import type { Basics } from './basics.js';
import { wireReuse } from './reuse.js';

const DAY_MS = 86_400_000;

export interface TrackParts extends Basics {
  store: Store;
  notes: Notes;
  onCdn: ValuesOnCdn;
  tally: Tally;
}

export interface Track {
  tracker: Tracker;
  tracking: Tracking;
  writingRoutes: WritingRoutes;
  counts: TrackCounts;
}

export function wireTrack(track: TrackSettings, parts: TrackParts): Track {
  const { settings, keyring, events, problems, purges, store, notes, onCdn } = parts;
  const isShared = settings.backend !== 'embedded' || settings.store !== undefined;
  const tokensOf = (tags: string[]) => invalidationOf(keyring, tags.map(tagToken));
  const purging = new Set<Promise<unknown>>();

  async function purge(tags: string[]): Promise<void> {
    // A purge that fails is tried again, and raises its own problem.
    if (await onCdn.mayBeHeld()) await purges?.dropped({ tags }, 'track').catch(() => undefined);
  }

  async function drop(tags: string[]): Promise<void> {
    try {
      await store.invalidate({ ...tokensOf(tags), lasting: true });
    } catch {
      return purges?.defer({ tags });
    }
    events.emit('invalidated', { ...NOWHERE, reason: 'track' });
    if (!purges) return;
    const purged: Promise<unknown> = purge(tags).then(() => purging.delete(purged));
    purging.add(purged);
  }

  async function stampOf(tag: string, keep: boolean): Promise<string | undefined> {
    const { tokens } = tokensOf([tag]);
    const kept = keep && (await pinTokens(store, tokens, { startedAt: store.now() }, DAY_MS));
    return kept || stampOfTokens(store, tokens);
  }

  const tracker = new Tracker({
    settings: track,
    drivers: findDrivers(track.drivers),
    problems,
    drop,
    reuse: track.reuse && wireReuse(track.reuse, { ...parts, isShared }),
    stampOf: isShared ? stampOf : undefined,
  });
  const counts = new TrackCounts(parts.tally, problems, () => store.now());
  tracker.onDrop = (tags, write) => counts.drops.add(tags, write);
  tracker.onQuery = (request) => counts.queried(request);
  const app = JSON.stringify([settings.version, track.ignore]);
  const writingRoutes = new WritingRoutes(problems, isShared ? notes : undefined, app);
  const tracking = new Tracking({
    tracker,
    writingRoutes,
    purging: () => (purging.size > 0 ? Promise.all(purging) : undefined),
    onTracked(route, tags) {
      onCdn.used();
      counts.stored(route, tags);
    },
  });
  return { tracker, tracking, writingRoutes, counts };
}
