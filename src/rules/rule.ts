import type { Destination, Part, Strategy } from './strategies/define.js';
import type { Params, Pattern } from './pattern.js';

export interface Rule {
  /** Its name, or else `GET /pattern`, made unique with ` #2`. */
  readonly id: string;
  /** Changes when what the rule does changes. */
  readonly fingerprint: string;
  readonly place: string;
  readonly method: string;
  readonly route: string;
  firesOn(status: number): boolean;
  readonly governed: boolean;
  /** Whether it reads the response's body. */
  readonly readsBody: boolean;
  readonly pattern: Pattern;
  readonly needs: readonly Need[];
  readonly targets: readonly Target[];
}

export interface Target {
  /** The pattern; a `url` target has none. */
  readonly route: string | undefined;
  readonly place: string;
  readonly pattern: Pattern | undefined;
  readonly keepQuery: boolean;
  /** `when` comes first. */
  readonly fields: readonly Field[];
}

/** One value of a target: a literal, or steps with composites already expanded. */
export interface Field {
  readonly into: Destination;
  readonly name: string;
  /** As in `params.id`. */
  readonly label: string;
  readonly literal: unknown;
  readonly steps: readonly Step[];
}

export interface Step {
  readonly name: string;
  readonly strategy: Strategy;
  readonly options: unknown;
  readonly needs: readonly Need[];
}

/** Something of the trigger that a rule reads. `search` is the query as it was sent. */
export interface Need {
  /** Where its value is in the facts. */
  readonly key: string;
  readonly part: Part | 'search';
  /** A name or a path; none for the whole part. */
  readonly name?: string;
  /** No more than this many items of a list are used. */
  readonly most?: number;
  readonly select?: (root: unknown) => unknown;
}

export const SEARCH: Need = { key: 'search', part: 'search' };

export interface Match {
  readonly rule: Rule;
  readonly params: Params;
}

export interface Rulebook {
  readonly rules: readonly Rule[];
  /** Patterns by name. */
  readonly routes: ReadonlyMap<string, string>;
  readonly fingerprint: string;
  /** The rules for a percent-encoded path, in the order they were written. */
  match(method: string, path: string): readonly Match[];
  get(id: string): Rule | undefined;
}
