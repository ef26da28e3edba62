import { count, printable } from '../output.js';
import { table } from '../table.js';
import type { Near } from './near.js';
import type { RuleTrace, TargetTrace } from './trace.js';

const MAX_SHOWN = 200;

export interface Explanation {
  trigger: { method: string; url: string; status: number };
  rules: RuleTrace[];
  near: Near[];
  notes: string[];
}

function show(value: unknown): string {
  if (value === undefined) return '(nothing)';
  const json = JSON.stringify(value);
  if (json.length <= MAX_SHOWN) return json;
  const size = Array.isArray(value) ? count(value.length, 'item') : `${json.length} characters`;
  return `${json.slice(0, MAX_SHOWN)}… (${size}; --json has all)`;
}

const indent = (lines: string[]) => lines.map((line) => `  ${line}`);

function describeTarget(target: TargetTrace, index: number): string[] {
  const { route = 'a URL', place, steps, requests, skipped } = target;
  const rows = steps.map(({ field, strategy, value }, at) => [
    field === steps[at - 1]?.field ? '' : field,
    strategy,
    show(value),
  ]);
  return [
    `Target ${index + 1}: ${route} (${place})`,
    ...indent([
      ...table(rows, 3),
      ...requests.flatMap(({ url, headers }) => [
        `GET ${url}`,
        ...indent(Object.entries(headers).map(([name, value]) => `${name}: ${value}`)),
      ]),
      ...skipped.map(({ reason, detail }) => `Skipped (${reason}): ${detail}`),
      ...(requests.length + skipped.length === 0 ? ['Adds no request to those above.'] : []),
    ]),
  ];
}

function describeRule({ rule, place, params, fires, targets }: RuleTrace, status: number) {
  const found = Object.keys(params).length > 0 ? ` with ${show(params)}` : '';
  const body = fires
    ? targets.flatMap(describeTarget)
    : [`It does not fire on status ${status}. See "status" in its trigger.`];
  return [`Rule "${rule}" (${place}) matches${found}`, ...indent(body), ''];
}

/** The sentence that sums it up. */
export function verdict({ trigger: { method, url, status }, rules }: Explanation): string {
  if (rules.length === 0) return `No rule matches ${method} ${url}.`;
  if (!rules.some(({ fires }) => fires)) return `No rule fires on status ${status}.`;
  const targets = rules.flatMap((rule) => rule.targets);
  const total = (part: 'requests' | 'skipped') => targets.flatMap<unknown>((it) => it[part]).length;
  return `${count(total('requests'), 'request')}, ${total('skipped')} skipped.`;
}

export function describeExplanation(explanation: Explanation): string[] {
  const { trigger, rules, near, notes } = explanation;
  const nearly = near.map(
    ({ rule, place, method, route, differs }) =>
      `${method} ${route}, rule "${rule}" (${place}): the ${differs} differs`,
  );
  return [
    ...rules.flatMap((rule) => describeRule(rule, trigger.status)),
    ...notes.map((note) => `Note: ${note}`),
    verdict(explanation),
    ...(nearly.length > 0 ? ['The nearest:', ...indent(nearly)] : []),
  ].map(printable);
}
