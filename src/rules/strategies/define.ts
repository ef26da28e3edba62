import { z } from 'zod';

export const PARTS = [
  'query',
  'params',
  'headers',
  'cookies',
  'body',
  'requestBody',
  'responseHeaders',
  'user',
  'row',
] as const;

export type Part = (typeof PARTS)[number];

/** Those that are read by a path, not by a name. */
export const PATH_PARTS: readonly Part[] = ['body', 'requestBody', 'user', 'row'];

/** A whole part of the trigger (`'query'`), or one name or path in it (`{ body: '$.data.id' }`). */
export type Read = Part | Partial<Record<Part, string>>;

interface Named<Value> {
  (): Record<string, Value>;
  (name: string): Value | undefined;
}

/** The request that fired the rule, and its response. A part must be declared in `reads`. */
export interface Trigger {
  method: string;
  /** Percent-encoded, without the query. */
  path: string;
  status: number;
  query: Named<string | string[]>;
  /** A wildcard's value is the list of its segments. */
  params: Named<string | string[]>;
  headers: Named<string | string[]>;
  /** As the client sent them: not percent-decoded. */
  cookies: Named<string>;
  responseHeaders: Named<string | string[]>;
  /** The response's JSON, or what `path` selects in it. */
  body: (path?: string) => unknown;
  /** The request's body as the app parsed it, or what `path` selects in it. */
  requestBody: (path?: string) => unknown;
  /** The logged-in user, or what `path` selects in it. */
  user: (path?: string) => unknown;
  /** The current row of the target's `forEach`, or what `path` selects in it. */
  row: (path?: string) => unknown;
}

/** The key of the target that a value is for. */
export type Destination =
  'forEach' | 'when' | 'url' | 'params' | 'query' | 'headers' | 'cookies' | 'body';

export interface StrategyContext<Options> {
  /** What the step before yielded. */
  input: unknown;
  options: Options;
  trigger: Trigger;
  into: Destination;
}

export interface AnyStep {
  readonly strategy: string;
  readonly [option: string]: unknown;
}

interface Simple<Options> {
  /** Only these parts of the trigger travel to the worker. */
  reads?: readonly Read[] | ((options: Options) => readonly Read[]);
  /** Returns the value, a list of values, or `undefined` for none. May be async. */
  run: (context: StrategyContext<Options>) => unknown;
  chain?: never;
}

interface Composite<Options> {
  chain: (options: Options) => readonly AnyStep[];
  reads?: never;
  run?: never;
}

/** Made by `defineStrategy`. `Given` is the options as a rule writes them. */
export interface Strategy<Given = Record<string, unknown>> {
  readonly options: z.ZodObject & z.ZodType<unknown, Given>;
  reads(options: unknown): readonly Read[];
  run?(context: StrategyContext<unknown>): unknown;
  chain?(options: unknown): readonly AnyStep[];
}

type NoOptions = z.ZodObject<{ strategy: z.ZodOptional<z.ZodString> }>;

/** Makes a strategy, to be registered by name in the `strategies` option. */
export function defineStrategy<Schema extends z.ZodObject = NoOptions>(
  definition: { options?: Schema } & (Simple<z.output<Schema>> | Composite<z.output<Schema>>),
): Strategy<z.input<Schema>> {
  const { options = z.object({}), reads = [], run, chain } = { ...definition };
  if ((typeof run === 'function') === (typeof chain === 'function')) {
    throw new Error('forefetch: defineStrategy() takes either a "run" or a "chain" function.');
  }
  if (typeof options.safeParse !== 'function' || typeof options.shape !== 'object') {
    throw new Error('forefetch: defineStrategy(): "options" must be a z.object({ ... }).');
  }
  const readsFor = typeof reads === 'function' ? reads : () => reads;
  return { options, reads: readsFor, run, chain } as Strategy<z.input<Schema>>;
}
