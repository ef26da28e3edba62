import { z } from 'zod';
import * as is from '../config/parse.js';
import type { Settings } from '../config/settings.js';
import { duration, type Duration } from '../config/units.js';
import { cachingShape, type Caching, type CachingOptions } from './caching-options.js';
import { compilePath } from '../rules/index.js';
import { messageOf } from '../events/log.js';

export interface TargetOptions<Req, Res> {
  /** How long a prefetched response waits to be used. Default: the engine's `ttl`. */
  ttl?: Duration;
  /**
   * `true` shares one entry among everyone; only a run without credentials fills it.
   * A function shares within the group that it names, such as a tenant; with no group, the
   * entry is private.
   */
  shared?: boolean | ((req: Req) => string | number | null | undefined);
  /** Names to invalidate the entry by, such as `` (req) => [`product:${req.params.id}`] ``. */
  tags?: readonly string[] | ((req: Req) => string | readonly string[] | undefined);
  /** Tags from the response's JSON: `{ product: '$.data[*].id' }` gives `product:7`, `product:8`. */
  tagsFrom?: Record<string, string>;
  /** Request headers that are part of the key, whether the app reads them or not. */
  vary?: string | readonly string[];
  /** With `shared: true`: lets the engine's `cdn` keep the entry too. Default `false`. */
  cdn?: boolean;
  /** Responses for which this is false are not stored. */
  storeIf?: (req: Req, res: Res, body: Buffer) => boolean;
}

const path = z.string('expected a path such as $.data[*].id').transform((text, context) => {
  try {
    return compilePath(text);
  } catch (error) {
    context.addIssue(messageOf(error));
    return z.NEVER;
  }
});

const targetSchema = z.strictObject({
  ttl: duration.optional(),
  shared: z
    .union([z.boolean(), is.callback<(req: object) => unknown>()], 'expected true or a function')
    .default(false),
  tags: z
    .union(
      [is.callback<(req: object) => unknown>(), is.listOf(z.string())],
      'expected a list of names, or a function of the request',
    )
    .default([]),
  tagsFrom: z
    .record(z.string(), path, 'expected names with paths')
    .transform((paths) => Object.entries(paths))
    .default([]),
  vary: is.headerNames.default([]),
  cdn: is.flag.default(false),
  storeIf: is.callback<(req: object, res: object, body: Buffer) => unknown>().optional(),
} satisfies Record<keyof TargetOptions<never, never>, z.ZodType>);

export interface CacheOptions<Req, Res> extends TargetOptions<Req, Res>, CachingOptions<Req, Res> {}

const cacheSchema = targetSchema.extend(cachingShape);

/** The checked options of one `target()` or `cache()`, joined with the engine's. */
export interface Policy extends z.output<typeof targetSchema> {
  ttl: number;
  timeout: number;
  /** For `cache()`: the longest life of a response that was prefetched, not asked for. */
  guessTtl: number;
  caching: Caching | undefined;
}

function checkCdn(
  { cdn, shared }: z.output<typeof targetSchema>,
  settings: Settings,
  call: string,
) {
  const fault = (text: string) => new Error(`forefetch: ${call}: "cdn: true" needs ${text}.`);
  if (cdn && shared !== true) throw fault('"shared: true", because a CDN serves everyone alike');
  if (cdn && !settings.cdn) throw fault('the engine\'s "cdn" option, which says how to purge');
}

function join(own: z.output<typeof targetSchema>, settings: Settings, caching?: Caching): Policy {
  checkCdn(own, settings, caching ? 'cache()' : 'target()');
  return {
    cdn: own.cdn,
    shared: own.shared,
    tags: own.tags,
    tagsFrom: own.tagsFrom,
    storeIf: own.storeIf,
    vary: [...new Set([...settings.vary, ...own.vary])].sort(),
    ttl: own.ttl ?? settings.ttl,
    guessTtl: own.ttl ?? Infinity,
    timeout: caching?.timeout ?? Math.min(settings.timeout * (caching?.async ? 30 : 1), 2 ** 30),
    caching,
  };
}

export const targetPolicy = (options: unknown, settings: Settings): Policy =>
  join(is.parseOptions('target()', targetSchema, options), settings);

export function cachePolicy(options: unknown, settings: Settings): Policy {
  const own = is.parseOptions('cache()', cacheSchema, options);
  return join(own, settings, own);
}
