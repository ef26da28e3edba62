import { z } from 'zod';
import { listOf } from './parse.js';
import { duration, size, type Duration, type Size } from './units.js';

export interface TrackOptions {
  /** The app's own driver modules: `pg`, `mysql2`, `mongodb` or `mongoose.mongo`. */
  drivers: readonly object[];
  /** Tables, or columns as `table.column`, whose changes drop nothing and may be made by a GET. */
  ignore?: string | readonly string[];
  /** Answers plain reads through pg and mysql2 from memory, for as long as their tags hold. Default `false`. */
  reuse?:
    | boolean
    | {
        /** Only reads that touch no other table are reused. Default: all. */
        tables?: string | readonly string[];
        /** How long another program's write may go unseen. Default: `ttl`. */
        lifetime?: Duration;
        /** The most that one process keeps. Default 32 MiB. */
        maxMemory?: Size;
      };
}

const DRIVERS = 'expected a list of driver modules, such as [pg]';
const NAME = 'expected a table, or a column as "table.column"';

const TABLE = 'expected the name of a table';
const REUSE = 'expected true, false or { tables, lifetime, maxMemory }';

const reuse = z.strictObject(
  {
    tables: listOf(z.string(TABLE).trim().min(1, TABLE)).optional(),
    lifetime: duration.optional(),
    maxMemory: size.default(32 * 2 ** 20),
  },
  { error: ({ code }) => (code === 'invalid_type' ? REUSE : undefined) },
);
export type ReuseSettings = z.output<typeof reuse>;

const options = z.strictObject(
  {
    drivers: z.array(z.unknown(), DRIVERS).min(1, DRIVERS),
    ignore: listOf(
      z
        .string(NAME)
        .trim()
        .regex(/^[^.]+(\.[^.]+)*$/, NAME),
    ).default([]),
    reuse: z
      .preprocess(
        (value) => (value === true ? {} : value === false ? undefined : value),
        reuse.optional(),
      )
      .optional(),
  },
  { error: ({ code }) => (code === 'invalid_type' ? DRIVERS : undefined) },
);

/** A driver that is given by itself, without a list, is refused as having no `drivers`. */
export const trackSchema = z.preprocess((value) => {
  if (Array.isArray(value)) return { drivers: value as unknown[] };
  const isModule = typeof value === 'object' && value !== null && !('drivers' in value);
  return isModule ? {} : value;
}, options);

export type TrackSettings = z.output<typeof options>;
