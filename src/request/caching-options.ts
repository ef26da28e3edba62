import { z } from 'zod';
import * as is from '../config/parse.js';
import { durationOrZero, toMilliseconds, wait, type Duration } from '../config/units.js';

/** Names text in a body that belongs to one request, so that the rest can be reused. */
export interface Replacer<Req = object, Res = object> {
  name: string;
  /** This request's text: 8 or more letters, digits or `_ - + / = . : | ~`. */
  value(req: Req, res: Res): string | undefined;
  /**
   * Makes the handler write `text` wherever it would write the value. Needed unless the value is
   * new for each request: users could otherwise put their own into content that others are served.
   */
  plant?(req: Req, res: Res, text: string): void;
}

export interface AsyncOptions {
  /** Sent as `Retry-After`, in whole seconds. Default `1s`. */
  retryAfter?: Duration;
  /** The body of the 202, as `res.send` takes it, or a function of the request that gives it. */
  fallback?: unknown;
}

/** What `cache()` takes beside the options of `target()`. */
export interface CachingOptions<Req, Res> {
  /** How long a response is a plain hit. A function may give 0 to store nothing. Default: `ttl`. */
  lifetime?: Duration | ((req: Req, res: Res) => Duration);
  /** After `lifetime`, how long it is still served at once while one job refreshes it. */
  grace?: Duration;
  /** After `grace`, how long it stands in for a handler that fails. `true` is one hour. */
  staleIfError?: Duration | boolean;
  /** Shortens each lifetime at random by up to this share (`0.1`) or this long (`'30s'`). */
  jitter?: number | string | boolean;
  /** Renews an entry that is hit near the end of its lifetime; earlier for a slower handler. */
  refreshAhead?: boolean;
  /** A miss answers 202 while a worker runs the handler; polling the URL gives the result. */
  async?: boolean | AsyncOptions;
  /** The longest that the handler may take and still be stored. Default: the engine's; with `async`, 30 times that. */
  timeout?: Duration;
  /** Requests for which this is false bypass the cache. */
  when?: (req: Req) => boolean;
  /** Further parts of the key, such as an experiment's variant. */
  key?: (req: Req) => unknown;
  /** Query keys that change nothing, such as `utm_*`. */
  ignoreQuery?: string | readonly string[];
  /** Further statuses to store, such as 404. */
  statuses?: number | readonly number[];
  /** A request with this secret in that header (default `Forefetch-Bypass`) runs live. */
  bypass?: { header?: string; secret: string };
  /** Per-request text to swap, such as `[csrfToken, cspNonce]`. */
  replacers?: readonly Replacer<Req, Res>[];
}

const HOUR = 3_600_000;
const JITTER = 'expected a share from 0 to 1, or a duration with a unit such as "30s"';
const STATUS = 'expected a status from 200 to 599, other than 206 and 304';

const jitter = z.union(
  [
    z.boolean().transform((on) => ({ share: on ? 0.1 : 0, ms: 0 })),
    z
      .number()
      .min(0)
      .max(1)
      .transform((share) => ({ share, ms: 0 })),
    z
      .union([z.string(), z.number().gt(1)])
      .transform((text) => ({ share: 0, ms: toMilliseconds(text) }))
      .refine(({ ms }) => ms >= 0, JITTER),
  ],
  JITTER,
);

const asyncOptions = z.strictObject(
  { retryAfter: wait.default(1000), fallback: z.unknown().optional() },
  'expected true, or { retryAfter, fallback }',
);

/** `utm_*` as a pattern over canonical query keys. */
const globs = (list: string[]) => {
  const escape = (text: string) => encodeURIComponent(text).replace(/[.()]/g, '\\$&');
  return new RegExp(`^(${list.map((glob) => glob.split('*').map(escape).join('.*')).join('|')})$`);
};

const replacer = is
  .implementing<Replacer>(['value'])
  .refine((given) => typeof given.name === 'string', 'expected a replacer with a name');

export const cachingShape = {
  lifetime: z
    .union(
      [is.callback<(req: object, res: object) => unknown>(), durationOrZero],
      'expected a duration such as "5m", or a function that gives one',
    )
    .optional(),
  grace: durationOrZero.default(0),
  staleIfError: z
    .union(
      [z.boolean().transform((on) => (on ? HOUR : 0)), durationOrZero],
      'expected true or a duration such as "1h"',
    )
    .default(0),
  jitter: jitter.default({ share: 0, ms: 0 }),
  refreshAhead: is.flag.default(false),
  async: z.preprocess((on) => (on === true ? {} : on || undefined), asyncOptions.optional()),
  timeout: wait.optional(),
  when: is.callback<(req: object) => unknown>().optional(),
  key: is.callback<(req: object) => unknown>().optional(),
  ignoreQuery: is.listOf(z.string('expected a query key')).transform(globs).optional(),
  statuses: is
    .listOf(z.int(STATUS).refine((n) => n >= 200 && n < 600 && n !== 206 && n !== 304, STATUS))
    .default([]),
  bypass: z
    .strictObject(
      {
        header: is.headerName.default('Forefetch-Bypass').transform((name) => name.toLowerCase()),
        secret: z.string('expected the secret as text').min(1, 'expected a secret, not ""'),
      },
      'expected { header, secret }',
    )
    .optional(),
  replacers: is.listOf(replacer).default([]),
} satisfies Record<keyof CachingOptions<never, never>, z.ZodType>;

export type Caching = z.output<z.ZodObject<typeof cachingShape>>;
