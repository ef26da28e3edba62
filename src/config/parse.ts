import { inspect } from 'node:util';
import { z } from 'zod';
import { didYouMean } from './nearest.js';

export const count = z.coerce
  .number('expected a whole number above 0')
  .refine((value) => Number.isInteger(value) && value > 0, 'expected a whole number above 0');

export const flag = z.union([z.boolean(), z.stringbool()], 'expected true or false');

export const callback = <F>(expected = 'expected a function') =>
  z.custom<F>((value) => typeof value === 'function', expected);

/** One item or a list of them, as a list. */
export const listOf = <T>(item: z.ZodType<T>) =>
  z.preprocess((value) => (Array.isArray(value) ? (value as unknown[]) : [value]), z.array(item));

export const headerName = z
  .string('expected a header name')
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, 'expected a header name');

export const headerNames = listOf(headerName.transform((name) => name.toLowerCase()));

/** An object that has all of the named methods. */
export const implementing = <T>(methods: readonly string[]) =>
  z.custom<T>(
    (value) => methods.every((name) => typeof Reflect.get(Object(value), name) === 'function'),
    `expected an object with the methods ${methods.join(', ')}`,
  );

const NEVER_SHOWN = new Set([
  'secret',
  'redis',
  'queueRedis',
  'postgres',
  'mongodb',
  'bypass',
  'headers',
  'cdn',
  'track',
  'token',
  'url',
]);

/** Options that are easily put beside the one that they belong in. */
const PARENTS = new Map([['reuse', 'track']]);

/**
 * Checks the options given to `where` and throws one error that lists every fault.
 * `labels` renames options whose value came from elsewhere, such as the environment.
 */
export function parseOptions<Schema extends z.ZodObject>(
  where: string,
  schema: Schema,
  given: unknown,
  labels: Record<string, string> = {},
): z.output<Schema> {
  const result = schema.safeParse(given ?? {});
  if (result.success) return result.data;

  const faults = result.error.issues.flatMap((issue) => {
    const path = issue.path.map(String);
    if (issue.code === 'unrecognized_keys') {
      const known = path.length === 0 ? Object.keys(schema.shape) : [];
      const hint = (key: string) => {
        const parent = path.length === 0 && PARENTS.get(key);
        return parent && known.includes(parent)
          ? ` Did you mean "${parent}.${key}"?`
          : didYouMean(key, known);
      };
      return issue.keys.map((key) => `unknown option "${[...path, key].join('.')}".${hint(key)}`);
    }
    const [name] = path;
    if (name === undefined) return 'expected an object of options.';
    const value = inspect(Reflect.get(Object(given), name), { depth: 0, maxStringLength: 60 });
    const label = labels[name] ?? `option "${path.join('.')}"`;
    return `${label}: ${issue.message}${NEVER_SHOWN.has(name) ? '' : `, got ${value}`}.`;
  });
  throw new Error(faults.map((fault) => `forefetch: ${where}: ${fault}`).join('\n'));
}
