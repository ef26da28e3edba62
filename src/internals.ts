import type { Problem } from './middleware/check.js';
import type { Prefetch } from './prefetch.js';
import type { Rulebook } from './rules/index.js';

/** What the `forefetch` command needs from an attached app. Not public. */
export interface Internals {
  prefetch: Prefetch;
  embedded: boolean;
  enabled: boolean;
  rules: Rulebook;
  check(): Problem[];
}

// The command and the app may each have loaded their own copy of this package.
const INTERNALS = Symbol.for('forefetch.internals');

export function setInternals(app: object, internals: Internals): void {
  Object.defineProperty(app, INTERNALS, { value: internals, configurable: true });
}

export const internalsOf = (app: unknown): Internals | undefined =>
  Reflect.get(Object(app), INTERNALS) as Internals | undefined;
