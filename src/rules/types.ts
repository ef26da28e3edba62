import type { Operator } from '../config/json-path/compare.js';
import type { AnyStep } from './strategies/define.js';
import type { builtIns, Strategy } from './strategies/index.js';

type Strategies = Record<string, Strategy>;
type None = Record<never, Strategy>;

type StepOf<Set> = {
  [Name in keyof Set]: Set[Name] extends Strategy<infer Given> ? { strategy: Name } & Given : never;
}[keyof Set];

type Literal = string | number | boolean;
type Json =
  Literal | null | readonly Json[] | { strategy?: never; [key: string]: Json | undefined };
type Value<Step> = Literal | readonly Literal[] | Step | readonly Step[];

type Comparison<Step> = {
  strategy: 'compare';
  left: Value<Step>;
  op: Operator;
  right: Value<Step>;
};
type WithComparison<Step> = Step | Comparison<Step>;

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
  /** Default `GET`; with a body, `POST`. A POST's route needs `readOnly()`. */
  method?: 'GET' | 'POST' | 'QUERY' | 'get' | 'post' | 'query';
  /** Start with the trigger's request, not after its response. Only the request can be read. */
  early?: boolean;
  /** The response acts as a trigger in its turn, up to this many levels further. */
  follow?: number;
  /** Dotted paths of the JSON body, with their values. */
  body?: Record<string, Value<Step> | Json>;
  /** Start from the trigger's body, or from its variables. */
  keepBody?: boolean;
  /** The name of the GraphQL query to run. */
  operation?: string;
  /** Its text, or the path of a `.graphql` file. Default: the one that clients send. */
  document?: string;
  variables?: Record<string, Value<Step> | Json>;
  /** A list of rows. The target is made once for each, and reads it with `fromRow`. */
  forEach?: Value<Step>;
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
      /** Fires only for this GraphQL operation, sent by GET or by POST. */
      operation?: string;
      /** Default: 2xx, 302, 303 and 304. */
      status?: number | readonly number[];
    };
    targets: readonly (RouteTarget<Step> | UrlTarget<Step>)[];
  }[];
}

/** What a rule file holds. `Custom` is the type of the `strategies` option. */
export type RuleSet<Custom extends Strategies = None> = RuleSetOf<
  WithComparison<StepOf<Omit<typeof builtIns, 'compare'>> | StepOf<Custom>>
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
