import type { Destination, Part, Strategy } from './strategies/define.js';
import type { Params, Pattern } from './pattern.js';

/** A target starts with its trigger's request, or after the response. */
export type Phase = 'early' | 'late';

export interface Rule {
  /** Its name, or else `GET /pattern`, made unique with ` #2`. */
  readonly id: string;
  /** Changes when what the rule does changes. */
  readonly fingerprint: string;
  readonly place: string;
  readonly method: string;
  readonly route: string;
  /** The name of the GraphQL operation that fires it, by GET or by POST. */
  readonly operation: string | undefined;
  /** When its first target starts. */
  readonly firstPhase: Phase;
  firesOn(status: number): boolean;
  readonly governed: boolean;
  /** Whether it reads the response's body. */
  readonly readsBody: boolean;
  readonly pattern: Pattern;
  readonly needs: Record<Phase, readonly Need[]>;
  readonly targets: readonly Target[];
}

export interface Target {
  /** The pattern; a `url` target has none. */
  readonly route: string | undefined;
  readonly place: string;
  readonly pattern: Pattern | undefined;
  readonly keepQuery: boolean;
  readonly phase: Phase;
  readonly follow: number | undefined;
  /** Undefined for a GET, and for an operation that goes the way that the client's do. */
  readonly method: string | undefined;
  readonly keepBody: boolean;
  readonly operation: { name: string; document: string | undefined } | undefined;
  readonly rows: Rows | undefined;
  /** The trigger's query, or as much of it as shows how the client writes this target's. */
  readonly spelling: Need | undefined;
  /** `when` comes first. */
  readonly fields: readonly Field[];
}

/** A target's `forEach`. */
export interface Rows {
  readonly list: Field;
  /** Reduces each row to the facts that are read of it. Undefined if the job carries them so. */
  readonly cut: ((rows: unknown) => Record<string, unknown>[]) | undefined;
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
  /** Those of its operands too. */
  readonly needs: readonly Need[];
  /** The two sides of a `compare`. */
  readonly operands?: readonly Pick<Field, 'literal' | 'steps'>[];
}

/** Something of the trigger that a rule reads. `search` and `sentBody` are the query and the body as they were sent. */
export interface Need {
  /** Where its value is in the facts. */
  readonly key: string;
  readonly part: Part | 'search' | 'sentBody';
  /** A name or a path; none for the whole part. */
  readonly name?: string;
  /** No more than this many items of a list are used. */
  readonly most?: number;
  readonly select?: (root: unknown) => unknown;
}

export const fieldsOf = ({ rows, fields }: Target): readonly Field[] =>
  rows ? [rows.list, ...fields] : fields;

export const SEARCH: Need = { key: 'search', part: 'search' };

export const SENT_BODY: Need = { key: 'sentBody', part: 'sentBody' };

export interface Match {
  readonly rule: Rule;
  readonly params: Params;
}

export interface Rulebook {
  readonly rules: readonly Rule[];
  /** Patterns by name. */
  readonly routes: ReadonlyMap<string, string>;
  readonly fingerprint: string;
  /** What loaded, but is probably a mistake. */
  readonly warnings: readonly { place: string; message: string }[];
  /** The rules for a percent-encoded path, in the order they were written. */
  match(method: string, path: string): readonly Match[];
  get(id: string): Rule | undefined;
}
