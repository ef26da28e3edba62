import type { AnyStep } from './strategies/define.js';
import type { builtIns, Strategy } from './strategies/index.js';

type Strategies = Record<string, Strategy>;
type None = Record<never, Strategy>;

type StepOf<Set> = {
  [Name in keyof Set]: Set[Name] extends Strategy<infer Given> ? { strategy: Name } & Given : never;
}[keyof Set];

type Literal = string | number | boolean;
type Value<Step> = Literal | readonly Literal[] | Step | readonly Step[];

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

interface AnyTarget<Step> {
  method?: 'GET' | 'get';
  /** The target is skipped unless this is true. */
  when?: Value<Step>;
  headers?: Record<string, Value<Step>>;
  cookies?: Record<string, Value<Step>>;
}

interface RouteTarget<Step> extends AnyTarget<Step> {
  /** A route's name, or a path pattern. */
  route: string;
  params?: Record<string, Value<Step>>;
  /** `null` removes a key that `keepQuery` would keep. */
  query?: Record<string, Value<Step> | null>;
  /** Start from the trigger's query. */
  keepQuery?: boolean;
  url?: never;
}

interface UrlTarget<Step> extends AnyTarget<Step> {
  /** A URL of the same origin. */
  url: Value<Step>;
  route?: never;
  params?: never;
  query?: never;
  keepQuery?: never;
}

interface RuleSetOf<Step> {
  $schema?: string;
  /** Path patterns by name. The names are shared by all files. */
  routes?: Record<string, string>;
  rules?: readonly {
    name?: string;
    description?: string;
    /** `false` keeps the rule running however little it is used. */
    governor?: boolean;
    trigger: {
      /** Default `GET`. */
      method?: Method | Lowercase<Method>;
      /** A route's name, or a path pattern. */
      route: string;
      /** Default: 2xx, 302, 303 and 304. */
      status?: number | readonly number[];
    };
    targets: readonly (RouteTarget<Step> | UrlTarget<Step>)[];
  }[];
}

/** What a rule file holds. `Custom` is the type of the `strategies` option. */
export type RuleSet<Custom extends Strategies = None> = RuleSetOf<
  StepOf<typeof builtIns> | StepOf<Custom>
>;

type OneSource = string | URL | RuleSetOf<AnyStep>;
/** A folder, a file, a rule set, or a list of them. */
export type RuleSource = OneSource | readonly OneSource[];

/** Types a rule set. For custom strategies: `defineRules<typeof strategies>({ ... })`. */
export function defineRules<Custom extends Strategies = None>(
  rules: NoInfer<RuleSet<Custom>>,
): NoInfer<RuleSet<Custom>> {
  return rules;
}
