import type { LRUCache } from 'lru-cache';
import type { Store } from '../backends/store.js';
import type { Entries } from '../entries/entries.js';
import type { Keyring } from '../entries/keyring.js';
import type { Notes } from '../entries/notes.js';
import type { Settings } from '../config/settings.js';
import type { RecentJobs } from '../monitor/recent-jobs.js';
import type { Events } from '../events/events.js';
import type { Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import type { Rulebook } from '../rules/index.js';
import type { Tally } from '../monitor/tally.js';
import type { Outbox } from '../jobs/outbox.js';
import type { Routes } from '../adapters/express/router.js';
import type { MissWatch } from '../monitor/miss-watch.js';

/** The parts of a running engine that its middleware uses. */
export interface Context {
  settings: Settings;
  rules: Rulebook;
  keyring: Keyring;
  store: Store;
  entries: Entries;
  notes: Notes;
  outbox: Outbox;
  routes: Routes;
  tally: Tally;
  trail: RecentJobs;
  events: Events;
  log: Log;
  problems: Problems;
  misses: MissWatch;
  hasTargets: boolean;
  /** Set once there is a `cache()`, which needs to know when each request began. */
  timesRequests: boolean;
  /** Entries, by id, that this process has lately queued a refresh for. */
  refreshing: LRUCache<string, true>;
  /** Keys whose response could lately not be stored. */
  unstorable: LRUCache<string, { reason: string; status: number }>;
  closed: boolean;
}
