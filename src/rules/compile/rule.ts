import { createHash } from 'node:crypto';
import { z } from 'zod';
import { SEARCH, type Need, type Rule, type Target } from '../rule.js';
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

const essenceOf = ({ route, keepQuery, fields }: Target) => [
  route,
  keepQuery,
  fields.map(({ label, literal, steps }) => [
    label,
    literal,
    steps.map(({ name, options, needs }) => [name, options, needs.map(({ key }) => key)]),
  ]),
];

function needsOf(targets: readonly Target[]): Need[] {
  const needs = new Map<string, Need>();
  for (const { keepQuery, fields } of targets) {
    if (keepQuery) needs.set(SEARCH.key, SEARCH);
    for (const step of fields.flatMap(({ steps }) => steps)) {
      for (const need of step.needs) needs.set(need.key, need);
    }
  }
  // Parameters are not carried: the worker finds them in the path.
  return [...needs.values()].filter(({ part }) => part !== 'params');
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
  if (!pattern) return { name };

  const method = trigger.method ?? 'GET';
  const statuses = trigger.status === undefined ? undefined : [trigger.status].flat();
  const needs = needsOf(targets);
  const rule = {
    fingerprint: fingerprintOf([method, pattern.text, statuses, targets.map(essenceOf)]),
    place: location.place,
    method,
    route: pattern.text,
    firesOn: statuses ? (status: number) => statuses.includes(status) : byDefault,
    governed: governor !== false,
    readsBody: needs.some(({ part }) => part === 'body'),
    pattern,
    needs,
    targets,
  };
  return { name, rule };
}
