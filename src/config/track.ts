import { z } from 'zod';
import { listOf } from './parse.js';

export interface TrackOptions {
  /** The app's own driver modules: `pg`, `mysql2`, `mongodb` or `mongoose.mongo`. */
  drivers: readonly object[];
  /** Tables, or columns as `table.column`, whose changes drop nothing and may be made by a GET. */
  ignore?: string | readonly string[];
}

const DRIVERS = 'expected a list of driver modules, such as [pg]';
const NAME = 'expected a table, or a column as "table.column"';

const options = z.strictObject(
  {
    drivers: z.array(z.unknown(), DRIVERS).min(1, DRIVERS),
    ignore: listOf(
      z
        .string(NAME)
        .trim()
        .regex(/^[^.]+(\.[^.]+)*$/, NAME),
    ).default([]),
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
