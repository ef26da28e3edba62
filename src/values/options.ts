import { z } from 'zod';
import * as is from '../config/parse.js';
import { duration, durationOrZero, wait, type Duration } from '../config/units.js';
import { MAX_LATE_TAGS } from '../entries/invalidation.js';

export interface ValueOptions {
  /** How long the value is fresh. Default: the engine's `ttl`. */
  lifetime?: Duration;
  /** For this long afterwards, the old value is returned while one caller refreshes it. Default 0. */
  grace?: Duration;
  /** Names to invalidate it by. */
  tags?: string | readonly string[];
  /** The request being answered. Its response then has the value's tags, and goes with the value. */
  req?: object;
  /** A loader that takes longer is not waited for, and its result not stored. Default `1m`. */
  timeout?: Duration;
}

/** Values that all users share, in the same store as responses. */
export interface Values {
  /** The stored value, or else what `load` gives. Callers in all processes share one run. */
  remember: <T>(key: string, options: ValueOptions, load: () => T | PromiseLike<T>) => Promise<T>;
  /** Undefined if there is none, or the store is away. */
  get: <T = unknown>(key: string, options?: Pick<ValueOptions, 'req'>) => Promise<T | undefined>;
  /** Replaces the value, and fences running loads. Rejects if the old one may still be there. */
  put: (key: string, value: unknown, options?: ValueOptions) => Promise<void>;
  /** Drops the value, and fences running loads. Rejects if that is not certain. */
  forget: (key: string) => Promise<void>;
}

const MAX_KEY = 1024;

const schema = z.strictObject({
  lifetime: duration.optional(),
  grace: durationOrZero.default(0),
  tags: is
    .listOf(z.string('expected a tag').min(1, 'expected a tag'))
    .refine((tags) => tags.length <= MAX_LATE_TAGS, `expected at most ${MAX_LATE_TAGS}`)
    .default([]),
  req: z.custom<object>((req) => Object(req) === req, 'expected the request').optional(),
  timeout: wait.default(60_000),
} satisfies Record<keyof ValueOptions, z.ZodType>);

export type Asked = z.output<typeof schema> & { key: string };

export function readAsked(method: keyof Values, key: unknown, options?: unknown): Asked {
  const call = `values.${method}()`;
  if (typeof key !== 'string' || key === '' || key.length > MAX_KEY)
    throw new TypeError(`forefetch: ${call} takes a key of 1 to ${MAX_KEY} characters.`);
  return Object.assign(is.parseOptions(call, schema, options), { key });
}
