import type { Request } from 'express';
import { z } from 'zod';
import * as is from '../config/parse.js';
import type { Settings } from '../config/settings.js';
import { duration, type Duration } from '../config/units.js';

export interface TargetOptions {
  /** How long a prefetched response waits to be used. Default: the engine's `ttl`. */
  ttl?: Duration;
  /**
   * `true` shares one entry among everyone; only a request without credentials fills it.
   * A function shares within the group that it names, such as a tenant; with no group, the
   * entry is private.
   */
  shared?: boolean | ((req: Request) => string | number | null | undefined);
  /** Names to invalidate the entry by, such as `` (req) => [`product:${req.params.id}`] ``. */
  tags?: readonly string[] | ((req: Request) => string | readonly string[] | undefined);
  /** Further request headers that change this response. */
  vary?: string | readonly string[];
}

const targetSchema = z.strictObject({
  ttl: duration.optional(),
  shared: z
    .union([z.boolean(), is.callback<(req: Request) => unknown>()], 'expected true or a function')
    .default(false),
  tags: z
    .union(
      [is.callback<(req: Request) => unknown>(), is.listOf(z.string())],
      'expected a list of names, or a function of the request',
    )
    .default([]),
  vary: is.headerNames.default([]),
} satisfies Record<keyof TargetOptions, z.ZodType>);

/** The checked options of one `target()`, joined with the engine's. */
export interface Policy extends z.output<typeof targetSchema> {
  ttl: number;
  timeout: number;
}

export function targetPolicy(options: TargetOptions | undefined, settings: Settings): Policy {
  const own = is.parseOptions('target()', targetSchema, options);
  const vary = [...new Set([...settings.vary, ...own.vary])].sort();
  return { ...own, vary, ttl: own.ttl ?? settings.ttl, timeout: settings.timeout };
}
