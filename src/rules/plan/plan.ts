import type { Facts } from '../facts.js';
import { SEARCH, type Field, type Phase, type Rule, type Target } from '../rule.js';
import { Skip, type SkipReason } from '../skip.js';
import {
  choicesFor,
  combinations,
  isTrue,
  jsonChoicesFor,
  titleOf,
  type Choices,
} from './choices.js';
import { evaluate, factFor } from './evaluate.js';
import type { RequestBody } from '../../http/request-body.js';
import { bodyFor } from './body.js';
import { keyOf, spelledLike } from './query.js';
import { toList } from '../strategies/values.js';

interface Request {
  /** The encoded path and query. */
  url: string;
  /** By lower-case name. */
  headers: Record<string, string>;
  /** Values as they stand in a Cookie header. */
  cookies: Record<string, string>;
  /** Absent for a GET, and for an operation that goes the way that the client's do. */
  method?: string | undefined;
  body?: RequestBody;
  /** `variables` is JSON. */
  operation?: { name: string; document: string | undefined; variables: string };
}

export type Planned = { target: number; route: string | undefined } & (
  ({ kind: 'request' } & Request) | { kind: 'skipped'; reason: SkipReason; detail: string }
);

export interface PlanOptions {
  /** As in `http://host:port`. A `url` target must stay within it. */
  origin: string;
  maxTargets: number;
  /** Default: the targets of both. */
  phase?: Phase;
  onStep?: (step: { target: number; field: string; strategy: string; value: unknown }) => void;
}

interface Resolved {
  target: Target;
  requests: Iterable<Request>;
  skips: Skip[];
}

/** The pairs of the trigger's query that the target does not set, exactly as they were sent. */
function keptQuery({ keepQuery, fields }: Target, facts: Facts): string[] {
  if (!keepQuery) return [];
  const replaced = fields.filter(({ into }) => into === 'query').map(({ name }) => name);
  const search = factFor(SEARCH, facts, 'keepQuery') as string;
  return search.split('&').filter((pair) => !replaced.includes(keyOf(pair)));
}

function toRequest(
  target: Target,
  chosen: [Field, string][],
  kept: string[],
  facts: Facts,
): Request {
  const { pattern, method, operation, spelling } = target;
  const sent = spelling && facts.values[spelling.key];
  const entries = (into: Field['into']) =>
    chosen.filter(([it]) => it.into === into).map(([{ name }, text]) => [name, text] as const);
  const path = pattern?.fill(Object.fromEntries(entries('params'))) ?? entries('url')[0]?.[1];
  const query = [...kept, ...entries('query').map(([, text]) => text)].filter(Boolean).join('&');
  const request: Request = {
    url: query ? spelledLike(`${path}?${query}`, typeof sent === 'string' ? sent : '') : `${path}`,
    headers: Object.fromEntries(entries('headers')),
    cookies: Object.fromEntries(entries('cookies')),
  };
  if (method !== undefined) request.method = method;
  if (operation)
    request.operation = { ...operation, variables: bodyFor(target, entries('body'), facts).text };
  else if (method !== undefined) request.body = bodyFor(target, entries('body'), facts);
  return request;
}

function* requestsFor(
  target: Target,
  all: Choices[],
  facts: Facts,
  skips: Skip[],
): Generator<Request> {
  try {
    const kept = keptQuery(target, facts);
    for (const chosen of combinations(all)) yield toRequest(target, chosen, kept, facts);
  } catch (error) {
    skips.push(asSkip(error));
  }
}

const asSkip = (error: unknown) =>
  error instanceof Skip ? error : new Skip('bad-value', 'a value is unreadable');

type Evaluate = (field: Field, facts: Facts) => Promise<unknown>;

/** The requests of a target, or of one of its rows. Throws a Skip if there are none. */
async function resolveFields(
  target: Target,
  facts: Facts,
  valueOf: Evaluate,
  origin: string,
  skips: Skip[],
): Promise<Iterable<Request>> {
  const all: Choices[] = [];
  for (const field of target.fields) {
    const value = await valueOf(field, facts);
    if (field.into === 'when') {
      if (isTrue(value)) continue;
      throw new Skip('condition', `${titleOf(field)} is not true`);
    }
    const choices =
      field.into === 'body'
        ? jsonChoicesFor(field, value, facts)
        : choicesFor(field, value, target, origin + facts.path);
    if (choices.skip && choices.texts.length === 0) throw choices.skip;
    all.push(choices);
  }
  skips.push(...all.flatMap(({ skip }) => skip ?? []));
  return requestsFor(target, all, facts, skips);
}

/** The facts as each row of a `forEach` sees them. */
async function factsByRow({ rows }: Target, facts: Facts, valueOf: Evaluate): Promise<Facts[]> {
  if (!rows) return [facts];
  const value = await valueOf(rows.list, facts);
  const list = (rows.cut?.(value) ?? toList(value)) as Facts['values'][];
  if (list.length === 0) throw new Skip('missing-value', `${titleOf(rows.list)} has no rows`);
  return list.map((row) => ({ ...facts, values: { ...facts.values, ...row } }));
}

function* concat<T>(lists: Iterable<T>[]): Generator<T> {
  for (const list of lists) yield* list;
}

async function resolve(
  target: Target,
  index: number,
  rule: Rule,
  facts: Facts,
  { origin, onStep, phase }: PlanOptions,
): Promise<Resolved> {
  if (phase && phase !== target.phase) return { target, requests: [], skips: [] };
  const valueOf: Evaluate = (field, known) =>
    evaluate(field, rule, known, (strategy, value) =>
      onStep?.({ target: index, field: field.label, strategy, value }),
    );
  const skips: Skip[] = [];
  const skip = (error: unknown) => {
    skips.push(asSkip(error));
    return [];
  };
  const lists: Iterable<Request>[] = [];
  for (const known of await factsByRow(target, facts, valueOf).catch(skip)) {
    lists.push(await resolveFields(target, known, valueOf, origin, skips).catch(skip));
  }
  return { target, requests: concat(lists), skips };
}

/** Turns a rule and the facts of one trigger into requests, and reasons for those not made. */
export async function planRule(rule: Rule, facts: Facts, options: PlanOptions): Promise<Planned[]> {
  const resolved = await Promise.all(
    rule.targets.map((target, index) => resolve(target, index, rule, facts, options)),
  );
  const planned: Planned[] = [];
  const seen = new Set<string>();
  resolved.forEach(({ target: { route }, requests, skips }, target) => {
    for (const request of requests) {
      const key = JSON.stringify(request);
      if (seen.has(key)) continue;
      if (seen.size >= options.maxTargets) {
        skips.push(
          new Skip('max-targets', `more than ${options.maxTargets} requests (maxTargets)`),
        );
        break;
      }
      seen.add(key);
      planned.push({ kind: 'request', target, route, ...request });
    }
    // Many rows may be skipped for one cause.
    for (const [message, { reason }] of new Map(skips.map((skip) => [skip.message, skip]))) {
      planned.push({ kind: 'skipped', target, route, reason, detail: message });
    }
  });
  return planned;
}
