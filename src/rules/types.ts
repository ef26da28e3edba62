import type { builtIns, Strategy } from '../strategies/index.js';

type Strategies = Record<string, Strategy>;
type None = Record<never, Strategy>;

type StepOf<Set> = {
  [Name in keyof Set]: Set[Name] extends Strategy<infer Given> ? { strategy: Name } & Given : never;
}[keyof Set];

type Step<Custom> = StepOf<typeof builtIns> | StepOf<Custom>;
type Literal = string | number | boolean;
type Value<Custom> = Literal | readonly Literal[] | Step<Custom> | readonly Step<Custom>[];

export const METHODS = [
  'GET',
  'POST',
  'PUT',
  'PATCH',
  'DELETE',
  'HEAD',
  'OPTIONS',
  'QUERY',
] as const;
type Method = (typeof METHODS)[number];

interface AnyTarget<Custom> {
  method?: 'GET' | 'get';
  /** The target is skipped unless this is true. */
  when?: Value<Custom>;
  headers?: Record<string, Value<Custom>>;
  cookies?: Record<string, Value<Custom>>;
}

interface RouteTarget<Custom> extends AnyTarget<Custom> {
  /** A route's name, or a path pattern. */
  route: string;
  params?: Record<string, Value<Custom>>;
  /** `null` removes a key that `keepQuery` would keep. */
  query?: Record<string, Value<Custom> | null>;
  /** Start from the trigger's query. */
  keepQuery?: boolean;
  url?: never;
}

interface UrlTarget<Custom> extends AnyTarget<Custom> {
  /** A URL of the same origin. */
  url: Value<Custom>;
  route?: never;
  params?: never;
  query?: never;
  keepQuery?: never;
}

/** What a rule file holds. `Custom` is the type of the `strategies` option. */
export interface RuleSet<Custom extends Strategies = None> {
  $schema?: string;
  /** Path patterns by name. The names are shared by all files. */
  routes?: Record<string, string>;
  rules?: readonly {
    name?: string;
    description?: string;
    trigger: {
      /** Default `GET`. */
      method?: Method | Lowercase<Method>;
      /** A route's name, or a path pattern. */
      route: string;
      /** Default: 2xx, 302, 303 and 304. */
      status?: number | readonly number[];
    };
    targets: readonly (RouteTarget<Custom> | UrlTarget<Custom>)[];
  }[];
}

type OneSource = string | URL | RuleSet<Strategies>;
/** A folder, a file, a rule set, or a list of them. */
export type RuleSource = OneSource | readonly OneSource[];

/** Types a rule set. For custom strategies: `defineRules<typeof strategies>({ ... })`. */
export function defineRules<Custom extends Strategies = None>(
  rules: NoInfer<RuleSet<Custom>>,
): RuleSet<Custom> {
  return rules;
}
