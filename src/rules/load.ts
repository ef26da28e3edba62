import { z } from 'zod';
import { MAX_DEPTH } from '../config/json-path/path.js';
import { isJsonObject } from '../http/exact-json.js';
import { isDeeperThan } from './json.js';
import { builtIns, type Strategy } from './strategies/index.js';
import { check } from './compile/check.js';
import { Routes } from './compile/routes.js';
import { compileRule, fingerprintOf } from './compile/rule.js';
import { readSources } from './read/sources.js';
import type { Rule, Rulebook } from './rule.js';
import { ruleSetSchema } from './schema.js';
import { Faults, quote, SourceLocation, TOO_DEEP } from './source-location.js';
import { routeTable } from './table.js';
import type { RuleSource } from './types.js';

const schema = ruleSetSchema(z.unknown(), z.unknown());

/** Apps had strategies of their own by these names before they were built in. */
const REPLACEABLE = ['compare', 'fromRow', 'fromUser'];

function allStrategies(custom: unknown, location: SourceLocation): Map<string, Strategy> {
  const all = new Map<string, Strategy>(Object.entries(builtIns));
  if (!isJsonObject(custom))
    return location.fault('expected an object of strategies by name.') ?? all;
  for (const [name, strategy] of Object.entries(custom)) {
    if (all.has(name) && !REPLACEABLE.includes(name))
      location.fault(`${quote(name)} is a built-in strategy. Choose another name.`);
    else if (isJsonObject(strategy) && strategy.options && typeof strategy.reads === 'function') {
      all.set(name, strategy as unknown as Strategy);
    } else location.fault(`${quote(name)} is not a strategy. Make it with defineStrategy().`);
  }
  return all;
}

/** Gives each unnamed rule an id that no other rule has. */
function identify(compiled: readonly ReturnType<typeof compileRule>[]): Rule[] {
  const names = new Set(compiled.map(({ name }) => name));
  const counts = new Map<string, number>();
  const nextId = (base: string): string => {
    const count = (counts.get(base) ?? 0) + 1;
    counts.set(base, count);
    const id = count === 1 ? base : `${base} #${count}`;
    return names.has(id) ? nextId(base) : id;
  };
  return compiled.flatMap(({ name, rule }) =>
    rule
      ? {
          id: name ?? nextId([rule.method, rule.route, rule.operation ?? []].flat().join(' ')),
          ...rule,
        }
      : [],
  );
}

/** Reads and checks the rules. Throws one error that lists every fault. */
export function loadRules(
  source: RuleSource | undefined,
  strategies: Record<string, Strategy>,
): Rulebook {
  const faults = new Faults();
  const known = allStrategies(strategies, new SourceLocation(faults, 'option "strategies"'));
  const routes = new Routes();
  const drafts = readSources(source, faults).flatMap(({ data, location }) => {
    const set = check(schema, data, location, 'a rule set');
    for (const [name, pattern] of Object.entries(set.routes ?? {})) {
      routes.define(name, pattern, location.at('routes').at(name));
    }
    return (set.rules ?? []).map((rule, index) => ({
      rule,
      location: location.at('rules').at(index),
    }));
  });

  const named = new Map<string, SourceLocation>();
  const compiled = drafts.map(({ rule, location }) => {
    faults.throwIfPlenty();
    if (isDeeperThan(MAX_DEPTH, rule)) return location.fault(`${TOO_DEEP}.`) ?? { name: undefined };
    const result = compileRule(rule, location, routes, known);
    if (result.name === undefined) return result;
    const [first, here] = [named.get(result.name), location.at('name')];
    if (first) here.fault(`duplicate rule name ${quote(result.name)} (see ${first.place}).`);
    else named.set(result.name, here);
    return result;
  });
  faults.throwIfAny();

  const rules = identify(compiled);
  const byId = new Map(rules.map((rule) => [rule.id, rule]));
  return {
    rules,
    routes: routes.byName(),
    fingerprint: fingerprintOf(rules.map(({ id, fingerprint }) => `${fingerprint} ${id}`).sort()),
    warnings: faults.warnings,
    match: routeTable(rules),
    get: (id) => byId.get(id),
  };
}
