import { count, printable } from '../output.js';
import { table } from '../table.js';
import type { ChainLink } from './chain.js';
import type { Near } from './near.js';
import type { RequestTrace } from './request.js';
import type { RuleTrace, TargetTrace } from './trace.js';

const MAX_SHOWN = 200;

export interface Explanation {
  trigger: { method: string; url: string; status: number; operation?: string | undefined };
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

const cut = (text: string) =>
  text.length <= MAX_SHOWN ? text : `${text.slice(0, MAX_SHOWN)}… (--json has all)`;

const indent = (lines: string[]) => lines.map((line) => `  ${line}`);

function titleOf({ method, route, operation, early }: Omit<ChainLink, 'level' | 'rule'>): string {
  const words = [method === 'GET' ? undefined : method, route ?? 'a URL', operation];
  return words.filter(Boolean).join(' ') + (early ? ', early' : '');
}

function describeRequest({ method = 'GET', url, headers, body, operation }: RequestTrace) {
  const document = operation?.document?.replace(/\s+/g, ' ').trim();
  const content = operation
    ? [
        `Operation: ${operation.name}`,
        `Variables: ${cut(operation.variables)}`,
        `Document: ${cut(document ?? 'the one that clients send')}`,
      ]
    : body === undefined
      ? []
      : [`Body: ${cut(body)}`];
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [`${method} ${url}`, ...indent([...lines, ...content])];
}

function describeChain({ follow, chain }: TargetTrace): string[] {
  if (follow === 0) return [];
  const depth = chain.at(-1)?.level;
  if (depth === undefined) return [`Follow ${follow}: no rule is known to start from this target.`];
  const rows = chain.map((link) => [
    String(link.level),
    titleOf(link),
    `rule "${link.rule}" (${link.place})`,
  ]);
  return [
    `Follow ${follow}: the chain goes ${count(depth, 'level')} further.`,
    ...indent(table(rows, 3)),
  ];
}

function describeTarget(target: TargetTrace, index: number): string[] {
  const { place, steps, requests, skipped } = target;
  const rows = steps.map(({ field, strategy, value }, at) => [
    field === steps[at - 1]?.field ? '' : field,
    strategy,
    show(value),
  ]);
  return [
    `Target ${index + 1}: ${titleOf(target)} (${place})`,
    ...indent([
      ...table(rows, 3),
      ...requests.flatMap(describeRequest),
      ...skipped.map(({ reason, detail }) => `Skipped (${reason}): ${detail}`),
      ...(requests.length + skipped.length === 0 ? ['Adds no request to those above.'] : []),
      ...describeChain(target),
    ]),
  ];
}

function describeRule({ rule, place, params, fires, why, targets }: RuleTrace, status: number) {
  const found = Object.keys(params).length > 0 ? ` with ${show(params)}` : '';
  const body = fires
    ? targets.flatMap(describeTarget)
    : [
        why
          ? `It does not fire: ${why}.`
          : `It does not fire on status ${status}. See "status" in its trigger.`,
      ];
  return [`Rule "${rule}" (${place}) matches${found}`, ...indent(body), ''];
}

/** The sentence that sums it up. */
export function verdict({
  trigger: { method, url, status, operation },
  rules,
}: Explanation): string {
  if (rules.length === 0)
    return `No rule matches ${method} ${url}${operation ? `, operation ${operation}` : ''}.`;
  if (rules.every(({ why }) => why)) return 'No rule fires.';
  if (!rules.some(({ fires }) => fires)) return `No rule fires on status ${status}.`;
  const targets = rules.flatMap((rule) => rule.targets);
  const total = (part: 'requests' | 'skipped') => targets.flatMap<unknown>((it) => it[part]).length;
  return `${count(total('requests'), 'request')}, ${total('skipped')} skipped.`;
}

export function describeExplanation(explanation: Explanation): string[] {
  const { trigger, rules, near, notes } = explanation;
  const nearly = near.map(
    ({ rule, place, method, route, operation, differs }) =>
      `${method} ${route}${operation ? ` ${operation}` : ''}, rule "${rule}" (${place}): the ${differs} differs`,
  );
  return [
    ...rules.flatMap((rule) => describeRule(rule, trigger.status)),
    ...notes.map((note) => `Note: ${note}`),
    verdict(explanation),
    ...(nearly.length > 0 ? ['The nearest:', ...indent(nearly)] : []),
  ].map(printable);
}
