import { createHash } from 'node:crypto';
import { z } from 'zod';
import { fieldsOf, SENT_BODY, type Need, type Phase, type Rule, type Target } from '../rule.js';
import { ruleSchema, triggerSchema } from '../schema.js';
import type { SourceLocation } from '../source-location.js';
import { check } from './check.js';
import type { Routes } from './routes.js';
import type { Scope } from './steps.js';
import { compileTarget } from './target.js';

const schema = ruleSchema(
  z.custom((value) => value !== undefined),
  z.unknown(),
);

const byDefault = (status: number) =>
  (status >= 200 && status < 300) || (status >= 302 && status <= 304);

export function fingerprintOf(value: unknown): string {
  const text = JSON.stringify(value, (_key, item: unknown) =>
    typeof item === 'bigint' || item instanceof RegExp ? String(item) : item,
  );
  return createHash('sha256').update(text).digest('hex').slice(0, 12);
}

/** Nothing for a target that uses none of these, whose fingerprint is the same as in earlier releases. */
function extrasOf({ phase, follow, method, keepBody, operation }: Target): unknown[] {
  const extras = [phase === 'early', follow, method, keepBody, operation];
  return extras.some((one) => one !== undefined && one !== false) ? [extras] : [];
}

const essenceOf = (target: Target) => [...basicsOf(target), ...extrasOf(target)];

const basicsOf = (target: Target) => [
  target.route,
  target.keepQuery,
  fieldsOf(target).map(({ label, literal, steps }) => [
    label,
    literal,
    steps.map(({ name, options, needs }) => [name, options, needs.map(({ key }) => key)]),
  ]),
];

function needsOf(targets: readonly Target[]): Need[] {
  const needs = new Map<string, Need>();
  for (const target of targets) {
    const { spelling, keepBody } = target;
    if (keepBody) needs.set(SENT_BODY.key, SENT_BODY);
    if (spelling) needs.set(spelling.key, spelling);
    for (const step of fieldsOf(target).flatMap(({ steps }) => steps)) {
      for (const need of step.needs) needs.set(need.key, need);
    }
  }
  // Parameters are not carried: the worker finds them in the path. A row comes with its list.
  return [...needs.values()].filter(({ part }) => part !== 'params' && part !== 'row');
}

const READS = ['GET', 'HEAD', 'QUERY'];

/** An early target starts before there is a response, and before a write has changed anything. */
function checkEarly(
  target: Target,
  trigger: Partial<z.output<typeof triggerSchema>>,
  location: SourceLocation,
): void {
  const { method = 'GET', operation, status } = trigger;
  const fault = (cause: string) => location.at('early').fault(`an early target ${cause}`);
  if (!READS.includes(method) && (operation === undefined || method !== 'POST')) {
    fault(
      `needs a trigger that is a read: GET, QUERY or a GraphQL "operation", not ${method}. Remove "early".`,
    );
  }
  if (status !== undefined)
    fault(`starts before its trigger has a "status". Remove one of the two.`);
  for (const { label, steps } of fieldsOf(target)) {
    const late = steps.find(({ needs }) =>
      needs.some(({ part }) => part === 'body' || part === 'responseHeaders'),
    );
    if (late)
      fault(
        `may read only the request, but ${label} reads the response (${late.name}). Remove "early".`,
      );
  }
}

/** The rule is missing if its trigger is too faulty to make one. */
export function compileRule(
  data: unknown,
  location: SourceLocation,
  routes: Routes,
  strategies: Scope['strategies'],
): { name: string | undefined; rule?: Omit<Rule, 'id'> } {
  const {
    name,
    governor,
    trigger: written,
    targets: list = [],
  } = check(schema, data, location, 'a rule');
  const where = location.at('trigger');
  const trigger = written === undefined ? {} : check(triggerSchema, written, where, 'a trigger');
  const pattern = trigger.route ? routes.resolve(trigger.route, where.at('route')) : undefined;
  const targets = list.map((target, index) =>
    compileTarget(target, location.at('targets').at(index), routes, {
      strategies,
      trigger: pattern,
    }),
  );
  for (const [index, target] of targets.entries()) {
    if (target.phase === 'early') checkEarly(target, trigger, location.at('targets').at(index));
  }
  if (!pattern) return { name };

  const method = trigger.method ?? 'GET';
  const statuses = trigger.status === undefined ? undefined : [trigger.status].flat();
  const { operation } = trigger;
  const inPhase = (phase: Phase) => targets.filter((target) => target.phase === phase);
  const needs = { early: needsOf(inPhase('early')), late: needsOf(inPhase('late')) };
  const rule = {
    fingerprint: fingerprintOf([
      method,
      pattern.text,
      statuses,
      targets.map(essenceOf),
      ...(operation ? [operation] : []),
    ]),
    operation,
    firstPhase: inPhase('early').length > 0 ? ('early' as const) : ('late' as const),
    place: location.place,
    method,
    route: pattern.text,
    firesOn: statuses ? (status: number) => statuses.includes(status) : byDefault,
    governed: governor !== false,
    readsBody: needs.late.some(({ part }) => part === 'body'),
    pattern,
    needs,
    targets,
  };
  return { name, rule };
}
