// Builds the body of a target, or the variables of its GraphQL operation.
import {
  ExactNumber,
  isJsonObject,
  parseExact,
  setPath,
  stringifyExact,
} from '../../http/exact-json.js';
import {
  isFormType,
  isJsonType,
  MAX_REQUEST_BODY,
  type RequestBody,
} from '../../http/request-body.js';
import type { Facts } from '../facts.js';
import { SENT_BODY, type Target } from '../rule.js';
import { Skip } from '../skip.js';
import { factFor } from './evaluate.js';

/** Each dotted path, with its value as JSON. */
type Members = (readonly [path: string, json: string])[];

/** A long integer travels as the text of its digits, and goes back into JSON as the number it was. */
export function encodeJson(value: unknown, { numbers = [] }: Pick<Facts, 'numbers'>): string {
  const restore = (one: unknown): unknown => {
    if (typeof one === 'string') return numbers.includes(one) ? new ExactNumber(one) : one;
    if (Array.isArray(one)) return one.map(restore);
    if (!isJsonObject(one) || 'toJSON' in one) return one;
    return Object.fromEntries(Object.entries(one).map(([key, member]) => [key, restore(member)]));
  };
  return stringifyExact(numbers.length > 0 ? restore(value) : value);
}

function formOf({ type, text }: RequestBody, members: Members): RequestBody {
  const form = new URLSearchParams(text);
  for (const [name, json] of members)
    form.set(name, json.startsWith('"') ? (JSON.parse(json) as string) : json);
  return { type, text: members.length > 0 ? String(form) : text };
}

function keptBody({ keepBody }: Target, facts: Facts): RequestBody | undefined {
  if (!keepBody) return undefined;
  const kept = factFor(SENT_BODY, facts, 'keepBody') as RequestBody | undefined;
  if (kept) return kept;
  throw new Skip(
    'no-body',
    'keepBody: the trigger had no body, or one that is over 64 kB or not plain text',
  );
}

function jsonOf(
  kept: RequestBody | undefined,
  members: Members,
  { operation }: Target,
): RequestBody {
  if (kept && !isJsonType(kept.type))
    throw new Skip('not-json', 'keepBody: the body is neither JSON nor a form');
  try {
    const whole = kept?.text ? parseExact(kept.text) : {};
    const root = operation ? ((whole as { variables?: unknown }).variables ?? {}) : whole;
    for (const [path, json] of members) setPath(root as object, path.split('.'), parseExact(json));
    return { type: kept?.type ?? 'application/json', text: stringifyExact(root) };
  } catch {
    throw new Skip('bad-value', 'body: a path does not fit the body that it is set in');
  }
}

/** Throws nothing but a Skip. */
export function bodyFor(target: Target, members: Members, facts: Facts): RequestBody {
  const kept = keptBody(target, facts);
  const isForm = kept && isFormType(kept.type);
  const body = isForm
    ? formOf(kept, members)
    : kept && !target.operation && members.length === 0
      ? kept
      : jsonOf(kept, members, target);
  if (Buffer.byteLength(body.text) > MAX_REQUEST_BODY)
    throw new Skip('too-large', 'body: it is over 64 kB');
  return body;
}
