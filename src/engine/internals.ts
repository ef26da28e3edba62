import type { Settings } from '../config/settings.js';
import type { Outgoing } from '../http/response.js';
import type { LearnedRule } from '../learning/index.js';
import type { RouteReading } from '../monitor/dashboard/clear.js';
import type { Rulebook } from '../rules/index.js';
import type { EngineMethods } from './api.js';
import type { RuleFault } from './check.js';

/** What the `forefetch` command needs from an engine, or from the app it is attached to. Not public. */
export interface Internals {
  prefetch: EngineMethods;
  settings: Settings;
  rules: Rulebook;
  metrics: (res: Outgoing) => void;
  check(): Promise<RuleFault[]>;
  /** The pattern of the first route that a request would meet. */
  routeOf(method: string, path: string): string | undefined;
  /** What a person means by a route that they typed. */
  readRoute: (given: string) => Promise<RouteReading>;
  /** True while it is connected and takes jobs. */
  healthy(): boolean;
  learned(): Promise<LearnedRule[]>;
}

// The command and the app may each have loaded their own copy of this package.
const INTERNALS = Symbol.for('forefetch.internals');

export function setInternals(holder: object, internals: Internals): void {
  Object.defineProperty(holder, INTERNALS, { value: internals, configurable: true });
}

export const internalsOf = (holder: unknown): Internals | undefined =>
  Reflect.get(Object(holder), INTERNALS) as Internals | undefined;
