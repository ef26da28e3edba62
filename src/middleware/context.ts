import type { LRUCache } from 'lru-cache';
import type { Store } from '../backends/store.js';
import type { Entries } from '../cache/entries.js';
import type { Keyring } from '../cache/keyring.js';
import type { Notes } from '../cache/notes.js';
import type { Settings } from '../config/settings.js';
import type { Trail } from '../debug/trail.js';
import type { Events } from '../observe/events.js';
import type { Log } from '../observe/log.js';
import type { Problems } from '../observe/problems.js';
import type { Rulebook } from '../rules/index.js';
import type { Tally } from '../stats/tally.js';
import type { Outbox } from '../worker/outbox.js';
import type { Routes } from './routing/routes.js';
import type { MissWatch } from '../stats/miss-watch.js';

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
  trail: Trail;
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
