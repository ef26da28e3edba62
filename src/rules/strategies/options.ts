import { z } from 'zod';
import { compilePath } from '../../config/json-path/path.js';

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** A number, which may be written in quotes. */
export const numeric = (number: z.ZodNumber, error: string) =>
  z.union([number, z.templateLiteral([z.number()]).transform(Number).pipe(number)], { error });

const WHOLE = 'expected a whole number above 0';
export const count = numeric(z.int(WHOLE).min(1, WHOLE), WHOLE);
export const amount = numeric(z.number(), 'expected a number');

export const text = z.union([z.string(), z.number().transform(String)], 'expected text');
export const name = z.string('expected a name').trim().min(1, 'expected a name');
export const token = (what: string) =>
  z.string(`expected a ${what} name`).trim().regex(TOKEN, `expected a ${what} name`);

export const order = z.enum(['asc', 'desc'], 'expected "asc" or "desc"');

export const path = z
  .string('expected a path such as $.data.id')
  .trim()
  .superRefine((value, context) => {
    try {
      compilePath(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: (error as Error).message });
    }
  })
  .describe('JSONPath ($.data[*].id) or dotted (data.*.id), with filters but no scripts.');
