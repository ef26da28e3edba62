import type { Purges } from '../cdn/purge.js';
import type { Settings } from '../config/settings.js';
import type { Keyring } from '../entries/keyring.js';
import type { Events } from '../events/events.js';
import type { Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import type { Routes } from '../request/routes.js';
import type { Rulebook } from '../rules/index.js';

/** What exists even when the engine is not enabled. */
export interface Basics {
  settings: Settings;
  rules: Rulebook;
  keyring: Keyring;
  routes: Routes;
  events: Events;
  log: Log;
  problems: Problems;
  /** With the `cdn` option. */
  purges: Purges | undefined;
}
