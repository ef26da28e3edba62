import { z } from 'zod';
import * as is from '../../config/parse.js';
import { wait, type Duration } from '../../config/units.js';

export const MAX_URLS = 100_000;

export interface WarmOptions {
  /** The scheme and host that clients use, for URLs given as paths: `https://shop.example`. */
  origin?: string;
  /** Sent with each request. The entries serve clients that send the same. */
  headers?: Record<string, string>;
  /** How many run at once. Default 4. */
  concurrency?: number;
  /** Repeats the warming at this interval. `false` stops the repeats: those of `name`, or all. */
  every?: Duration | false;
  /** Names the repeats. A later call with the same name, or else the same URLs, replaces them. */
  name?: string;
  onProgress?: (done: number, total: number) => void;
}

export interface WarmFailure {
  /** Its position among the URLs given. */
  index: number;
  url: string;
  reason: string;
  detail?: string | undefined;
}

export interface WarmSummary {
  /** Distinct URLs, the bad ones among them. */
  total: number;
  stored: number;
  /** Had a fresh entry already, or were being stored. */
  fresh: number;
  failed: WarmFailure[];
  /** With `every: false`: how many repeats were stopped. */
  stopped?: number;
}

const headerValue = z
  .string('expected text')
  .regex(/^[\t\x20-\x7e\x80-\xff]*$/, 'expected one line');

const schema = z.strictObject({
  origin: z
    .string('expected text')
    .refine(
      (text) => /^https?:\/\/[^/?#@]+\/?$/i.test(text) && URL.canParse(text),
      'expected a scheme and a host, such as https://shop.example',
    )
    .optional(),
  headers: z.record(is.headerName, headerValue).default({}),
  concurrency: is.count.default(4),
  every: z.union([z.literal(false), wait], 'expected a duration up to 1d, or false').optional(),
  name: z.string('expected text').min(1).optional(),
  onProgress: is.callback<NonNullable<WarmOptions['onProgress']>>().optional(),
} satisfies Record<keyof WarmOptions, z.ZodType>);

export type Round = z.output<typeof schema> & { urls: unknown[] };

export function readRound(given: unknown, options: WarmOptions | undefined): Round {
  const one = typeof given === 'string' || given instanceof URL;
  if (!one && !(Symbol.iterator in Object(given))) {
    throw new TypeError('forefetch: warm() takes a list of URLs, as in warm(["https://…"]).');
  }
  const urls: unknown[] = [];
  for (const url of one ? [given] : (given as Iterable<unknown>)) {
    if (urls.push(url instanceof URL ? url.href : url) <= MAX_URLS) continue;
    throw new RangeError(`forefetch: warm() takes at most ${MAX_URLS} URLs. Split the list.`);
  }
  const round = is.parseOptions('warm()', schema, options);
  const headers = Object.entries(round.headers).map(([name, value]) => [name.toLowerCase(), value]);
  return { ...round, urls, headers: Object.fromEntries(headers) as Record<string, string> };
}
