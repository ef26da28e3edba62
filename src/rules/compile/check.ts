import type { z } from 'zod';
import { isJsonObject } from '../../http/exact-json.js';
import { quote, type SourceLocation } from '../source-location.js';

export function describe(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value == null) return 'nothing';
  if (Array.isArray(value)) return value.length > 0 ? 'a list' : 'an empty list';
  return isJsonObject(value) ? 'an object' : `a ${typeof value}`;
}

export function reportIssue(
  issue: z.core.$ZodIssue,
  label: string,
  given: unknown,
  location: SourceLocation,
) {
  if (given === undefined) location.fault(`missing ${label}.`);
  else location.fault(`${label}: ${issue.message}, got ${describe(given)}.`);
}

/** Checks one level of a rule set. Reports the faulty keys and returns the sound ones. */
export function check<Schema extends z.ZodObject>(
  schema: Schema,
  data: unknown,
  location: SourceLocation,
  what: string,
): Partial<z.output<Schema>> {
  const known = Object.keys(schema.shape);
  if (!isJsonObject(data)) {
    const keys = known.filter((key) => key !== '$schema').join(', ');
    return location.fault(`expected ${what} (keys: ${keys}), got ${describe(data)}.`) ?? {};
  }
  for (const key of Object.keys(data)) {
    if (!known.includes(key)) location.at(key).unknown('key', key, known);
  }
  const sound: Record<string, unknown> = {};
  for (const key of known) {
    const result = (schema.shape[key] as z.ZodType).safeParse(data[key]);
    const issue = result.error?.issues[0];
    if (!issue) sound[key] = result.data;
    else
      reportIssue(
        issue,
        `"${key}"`,
        data[key],
        data[key] === undefined ? location : location.at(key),
      );
  }
  return sound as Partial<z.output<Schema>>;
}
