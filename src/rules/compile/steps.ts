import { isJsonObject } from '../../http/exact-json.js';
import { compare } from '../strategies/compare.js';
import { PARTS, PATH_PARTS, type Part, type Read, type Strategy } from '../strategies/define.js';
import { compilePath } from '../../config/json-path/path.js';
import type { Pattern } from '../pattern.js';
import { fromBody, fromUser } from '../strategies/sources.js';
import { toList } from '../strategies/values.js';
import type { Need, Step } from '../rule.js';
import { messageOf, quote, type SourceLocation } from '../source-location.js';
import { describe, reportIssue } from './check.js';
import { warnOfText } from './warnings.js';

export interface Scope {
  strategies: ReadonlyMap<string, Strategy>;
  /** The trigger's route, unless it is faulty. */
  trigger: Pattern | undefined;
}

const MAX_DEPTH = 16;

/** Header names are compared in lower case. */
export const canonicalName = (part: Part, name: string | undefined) =>
  part === 'headers' || part === 'responseHeaders' ? name?.toLowerCase() : name;

function toNeeds(read: Read): Need[] {
  const entries = typeof read === 'string' ? [[read, undefined] as const] : Object.entries(read);
  return entries.map(([given, written]) => {
    const part = PARTS.find((known) => known === given);
    if (!part) throw new Error(`it reads ${quote(given)}, not one of ${PARTS.join(', ')}`);
    const name = canonicalName(part, written);
    if (name === undefined) return { key: part, part };
    const select = PATH_PARTS.includes(part)
      ? compilePath(name, { getters: part === 'user' })
      : undefined;
    return { key: `${part} ${name}`, part, name, select };
  });
}

function parseOptions(
  name: string,
  strategy: Strategy,
  given: object,
  location: SourceLocation,
): unknown {
  const known = Object.keys(strategy.options.shape);
  const options: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    if (known.includes(key)) options[key] = value;
    else location.at(key).unknown(`${name} option`, key, known, ' It takes none.');
  }
  let result = strategy.options.safeParse(options);
  if (result.error) {
    // A custom strategy's plain z.number() takes "3", as the built-in ones do.
    for (const issue of result.error.issues) {
      const [key, wantsNumber] = [
        String(issue.path[0]),
        Reflect.get(issue, 'expected') === 'number',
      ];
      const text = options[key];
      if (wantsNumber && typeof text === 'string' && /^-?\d+(\.\d+)?$/.test(text)) {
        options[key] = Number(text);
      }
    }
    result = strategy.options.safeParse(options);
  }
  for (const issue of result.error?.issues ?? []) {
    const key = issue.path[0]?.toString();
    if (key === undefined) location.fault(`options of ${name}: ${issue.message}.`);
    else {
      const where = key in options ? location.at(key) : location;
      reportIssue(issue, `option "${issue.path.join('.')}" of ${name}`, options[key], where);
    }
  }
  return result.data;
}

function checkParams(needs: readonly Need[], { trigger }: Scope, location: SourceLocation): void {
  for (const { part, name } of needs) {
    if (part !== 'params' || name === undefined || !trigger || trigger.params.has(name)) continue;
    location.unknown(
      'trigger parameter',
      name,
      trigger.params.keys(),
      ` ${trigger.text} has none.`,
    );
  }
}

/** Checks one step, and expands it if it is a composite. A faulty step yields none. */
function compileStep(data: unknown, location: SourceLocation, scope: Scope, depth = 0): Step[] {
  const { strategy: written, ...given } = isJsonObject(data) ? data : { strategy: undefined };
  if (typeof written !== 'string') {
    const found = isJsonObject(data) ? `the keys ${Object.keys(data).join(', ')}` : describe(data);
    return location.fault(`expected a step with a "strategy" name, got ${found}.`) ?? [];
  }
  const name = written.trim();
  const strategy = scope.strategies.get(name);
  if (!strategy)
    return location.at('strategy').unknown('strategy', name, scope.strategies.keys()) ?? [];
  if (depth > MAX_DEPTH) throw new RangeError('its chain includes itself');

  try {
    const options = parseOptions(name, strategy, given, location);
    if (options === undefined) return [];
    if (strategy.chain) {
      return strategy
        .chain(options)
        .flatMap((step) => compileStep(step, location, scope, depth + 1));
    }
    if (strategy === compare) {
      const operands = (['left', 'right'] as const).map((side) =>
        compileOperand(Reflect.get(given, side), side, location.at(side), scope, depth),
      );
      const needs = operands.flatMap(({ steps }) => steps.flatMap((step) => step.needs));
      return [{ name, strategy, options, needs, operands }];
    }
    const needs = strategy.reads(options).flatMap(toNeeds);
    checkParams(needs, scope, location);
    return [{ name, strategy, options, needs }];
  } catch (error) {
    if (depth > 0) throw error;
    return location.fault(`strategy ${quote(name)} cannot be used: ${messageOf(error)}.`) ?? [];
  }
}

function compileOperand(
  data: unknown,
  side: string,
  location: SourceLocation,
  scope: Scope,
  depth: number,
) {
  if (toList(data).some(isJsonObject))
    return { literal: undefined, steps: compileSteps(data, location, scope, depth + 1) };
  warnOfText(data, side, location);
  return { literal: data, steps: [] };
}

/** A step, or a list of them. */
export function compileSteps(
  data: unknown,
  location: SourceLocation,
  scope: Scope,
  depth = 0,
): Step[] {
  return trimNeeds(
    Array.isArray(data)
      ? data.flatMap((step, index) => compileStep(step, location.at(index), scope, depth))
      : compileStep(data, location, scope, depth),
  );
}

/** A list that is cut as soon as it is read is cut before it travels in a job. */
function trimNeeds(steps: readonly Step[]): Step[] {
  return steps.map((step, index) => {
    const next = steps[index + 1];
    if ((step.strategy !== fromBody && step.strategy !== fromUser) || next?.name !== 'limit')
      return step;
    const most = (next.options as { count: number }).count;
    const needs = step.needs.map((need) => ({ ...need, most, key: `${most} of ${need.key}` }));
    return { ...step, needs };
  });
}
