import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { parse as parseQuery } from 'node:querystring';
import { parse as parseCookies } from 'cookie';
import { TooDeep } from '../config/json-path/path.js';
import { isLongerThan, parseJson, serialize } from './json.js';
import type { Need, Phase, Rule } from './rule.js';
import type { SkipReason } from './skip.js';
import type { Operation, Transport } from '../graphql/request.js';
import { isJsonType, type RequestBody } from '../http/request-body.js';

const MAX_BYTES = 64 * 1024;

export interface TriggerSample {
  method: string;
  /** The path and query, as they were sent. */
  url: string;
  status: number;
  headers: IncomingHttpHeaders;
  /** As the app parsed it. */
  requestBody: unknown;
  /** As it was sent, where that is known. */
  sentBody?: () => RequestBody | undefined;
  /** The pattern of the app's route that it is in. */
  route?: string | undefined;
  operation?: Operation | undefined;
  isRead?: boolean;
  /** Who is logged in, as the app's auth left it. */
  user?: () => unknown;
  responseHeader(name: string): string | string[] | number | undefined;
  /** All of them, for a strategy that reads the whole part. */
  responseHeaders?(): OutgoingHttpHeaders;
  body: string | Buffer | { unavailable: 'too-large' | 'no-body' };
}

/** What some rules read of one trigger, and nothing else. It travels in the job, as JSON. */
export interface Facts {
  method: string;
  path: string;
  status: number;
  /** By the key of each need. One that was not found has no entry. */
  values: Record<string, unknown>;
  unavailable?: Record<string, SkipReason>;
  /** The strings among the values that were integers, too long for a number to hold. */
  numbers?: string[];
  transport?: Transport | undefined;
}

class Unavailable {
  constructor(readonly reason: SkipReason) {}
}

function parseBody(body: TriggerSample['body'], numbers: Set<string>): unknown {
  if (typeof body !== 'string' && 'unavailable' in body) return new Unavailable(body.unavailable);
  if (body.length === 0) return new Unavailable('no-body');
  const text = body.toString();
  try {
    return parseJson(text.startsWith('\uFEFF') ? text.slice(1) : text, numbers);
  } catch {
    return new Unavailable('not-json');
  }
}

const headerText = (value: unknown) => (typeof value === 'number' ? String(value) : value);

function wholePart(
  part: Need['part'],
  sample: TriggerSample,
  search: string,
  numbers: Set<string>,
): unknown {
  if (part === 'body') return parseBody(sample.body, numbers);
  if (part === 'sentBody') return sample.sentBody?.();
  if (part === 'user') return sample.user?.();
  if (part === 'search') return search;
  if (part === 'query') return parseQuery(search);
  if (part === 'cookies') return parseCookies(sample.headers.cookie ?? '', { decode: String });
  if (part === 'headers') return sample.headers;
  if (part === 'responseHeaders') {
    if (!sample.responseHeaders) return new Unavailable('missing-value');
    const all = Object.entries(sample.responseHeaders());
    return Object.fromEntries(all.map(([name, value]) => [name, headerText(value)]));
  }
  const sent = sample.sentBody?.();
  // The app's parser has lost the last digits of long integers, or has not run.
  const isExact =
    sample.requestBody !== undefined && !sample.operation && !/\d{16}/.test(sent?.text ?? '');
  if (sent && !isExact && isJsonType(sent.type)) return parseBody(sent.text, numbers);
  return Buffer.isBuffer(sample.requestBody) ? new Unavailable('not-json') : sample.requestBody;
}

/** One name or path of a part. */
export function pick(whole: unknown, { name, select, most }: Omit<Need, 'key' | 'part'>): unknown {
  if (name === undefined) return whole;
  if (!select)
    return Object.hasOwn(whole as object, name) ? Reflect.get(whole as object, name) : undefined;
  const value = select(whole);
  return most && Array.isArray(value) ? value.slice(0, most) : value;
}

function reader(
  sample: TriggerSample,
  search: string,
  numbers: Set<string>,
): (need: Need) => unknown {
  const parts: Partial<Record<Need['part'], unknown>> = {};
  return (need) => {
    if (need.part === 'responseHeaders' && need.name !== undefined) {
      return headerText(sample.responseHeader(need.name));
    }
    const whole = (parts[need.part] ??= wholePart(need.part, sample, search, numbers));
    return whole instanceof Unavailable ? whole : pick(whole, need);
  };
}

/** Runs in the web process, after the response. What cannot be read becomes a reason to skip. */
export function collectFacts(rules: readonly Rule[], sample: TriggerSample, phase?: Phase): Facts {
  const [, path = '', search = ''] = /^([^?#]*)\??([^#]*)/.exec(sample.url) ?? [];
  const facts: Facts = { method: sample.method, path, status: sample.status, values: {} };
  const refuse = (key: string, reason: SkipReason) => ((facts.unavailable ??= {})[key] = reason);
  const numbers = new Set<string>();
  const read = reader(sample, search, numbers);

  const seen = new Set<string>();
  const found: { key: string; json: string }[] = [];
  for (const { needs } of rules) {
    for (const need of phase ? needs[phase] : [...needs.early, ...needs.late]) {
      if (seen.has(need.key)) continue;
      seen.add(need.key);
      try {
        const value = read(need);
        if (value instanceof Unavailable) refuse(need.key, value.reason);
        else if (Array.isArray(value) && isLongerThan(MAX_BYTES, value))
          refuse(need.key, 'too-large');
        else if (value !== undefined)
          found.push({ key: need.key, json: serialize(value) ?? 'null' });
      } catch (error) {
        refuse(need.key, error instanceof TooDeep ? 'too-large' : 'bad-value');
      }
    }
  }

  // Smallest first, so that one large value costs only the targets that read it.
  let room = MAX_BYTES - path.length;
  for (const { key, json } of found.sort((a, b) => a.json.length - b.json.length)) {
    room -= key.length + Buffer.byteLength(json) + 4;
    if (room < 0) refuse(key, 'too-large');
    else facts.values[key] = JSON.parse(json);
  }
  const carried = numbers.size > 0 ? new Set(JSON.stringify(facts.values).match(/-?\d{16,}/g)) : [];
  const long = [...carried].filter((digits) => numbers.has(digits));
  if (long.length > 0) facts.numbers = long;
  if (sample.operation) facts.transport = transportOf(sample);
  return facts;
}

/** How the client sent this request, if it is a GraphQL query. Its next is likely to go the same way. */
export function transportOf({
  operation,
}: Pick<TriggerSample, 'operation'>): Transport | undefined {
  return operation?.type === 'query'
    ? { method: operation.method, extensions: operation.extensions }
    : undefined;
}
