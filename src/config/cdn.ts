import { z } from 'zod';
import * as is from './parse.js';
import { size, wait, type Duration, type Size } from './units.js';

/** How a CDN is told an entry's keys, and how they are purged. */
export interface CdnOptions {
  /** The response header that lists the keys, such as `Surrogate-Key`. */
  header: string;
  /** Drops all that has any of `keys`, or rejects. `signal` aborts when the attempt's time is up. */
  purge: (keys: string[], attempt: { signal: AbortSignal }) => unknown;
  /** What stands between keys in the header. Default: a space; for `Cache-Tag`, a comma. */
  separator?: ' ' | ',';
  /** Whether the CDN obeys `Vary`. Default `true`; for `Cache-Tag`, `false`. */
  vary?: boolean;
  /** The most keys in one call of `purge`. Default 100. */
  batchSize?: number;
  /** A response whose keys take more than this is kept from the CDN. Default 8,000 bytes. */
  maxHeaderSize?: Size;
  /** The most calls of `purge` in a minute, after a burst of 25. Default: no limit. */
  callsPerMinute?: number;
  /** How many repeats of a failed call `invalidate()` waits for. Later ones go on without it. Default 3. */
  retries?: number;
  /** The longest that one call of `purge` may take. Default `5s`. */
  timeout?: Duration;
}

const RETRIES = 'expected a whole number from 0 to 10';

export const cdnSchema = z
  .strictObject(
    {
      header: is.headerName,
      purge: is.callback<CdnOptions['purge']>(),
      separator: z.enum([' ', ','], 'expected " " or ","').optional(),
      vary: is.flag.optional(),
      batchSize: is.count.default(100),
      maxHeaderSize: size.default(8000),
      callsPerMinute: is.count.optional(),
      retries: z.int(RETRIES).min(0, RETRIES).max(10, RETRIES).default(3),
      timeout: wait.default(5000),
    } satisfies Record<keyof CdnOptions, z.ZodType>,
    'expected { header, purge }, or a preset such as fastly({ serviceId, token })',
  )
  .transform((given) => {
    const isCloudflare = given.header.toLowerCase() === 'cache-tag';
    const { separator = isCloudflare ? ',' : ' ', vary = !isCloudflare } = given;
    return { ...given, separator, vary };
  });

export type CdnSettings = z.output<typeof cdnSchema>;
