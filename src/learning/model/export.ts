// Writes what a rule file can say of the model.
import type { RuleSet } from '../../rules/types.js';
import type { RuleText } from './learn.js';
import type { Recipe, Source } from './recipes.js';
import { BAR, freshness, type Item, type Row } from './row.js';
import { decode, GAP } from './shape.js';
import type { Table } from './table.js';

type Target = NonNullable<RuleSet['rules']>[number]['targets'][number];
type Value = NonNullable<Target['url']>;

export interface LearnedRule {
  trigger: { method?: string; route: string };
  target: Target;
  /** How often it came true, less what has faded. */
  support: number;
  /** The share of its triggers after which it came true. */
  confidence: number;
}

const nameOf = (slot: string) => (slot.startsWith('?') ? (decode(slot.slice(1)) ?? '') : slot);

const patternOf = (path: string) =>
  path
    .split('/')
    .map((part, at) => (part === GAP ? `:p${at}` : part.replace(/[{}()[\]+?!:*\\]/g, '\\$&')))
    .join('/');

function valueOf(source: Source): Value {
  if (source[0] === 'text') return source[1];
  if (source[0] === 'body') return { strategy: 'fromBody', path: source[1] };
  const key = nameOf(source[1]);
  const inQuery = source[1].startsWith('?');
  if (source[0] === 'slot') return { strategy: inQuery ? 'fromQuery' : 'fromParam', key };
  return { strategy: inQuery ? 'incrementQuery' : 'incrementParam', key, by: source[2] };
}

function literalTarget(url: string): Target {
  return url.includes('?') ? { url } : { route: patternOf(url) };
}

function targetOf([path, slots]: Recipe): Target {
  const whole = slots[0]?.[1];
  if (path === null && whole) {
    return whole[0] === 'text' ? literalTarget(whole[1]) : { url: valueOf(whole) };
  }
  const part = (key: string, inQuery: boolean) => {
    const some = slots.filter(([name]) => name.startsWith('?') === inQuery);
    const entries = some.map(([name, source]) => [nameOf(name), valueOf(source)] as const);
    return some.length > 0 && { [key]: Object.fromEntries(entries) };
  };
  return { route: patternOf(path ?? '/'), ...part('params', false), ...part('query', true) };
}

/** Whoever asks again for what they just got is polling, and wants to see a change. */
function repeatsTrigger({ text }: Item): boolean {
  if (!text) return false;
  const [method, trigger, [path, slots]] = JSON.parse(text) as RuleText;
  const copied = slots.every(([name, source]) => source[0] === 'slot' && source[1] === name);
  return method === 'GET' && path === trigger && copied;
}

function ruleOf(table: Table, row: Row, item: Item): Omit<LearnedRule, 'support' | 'confidence'>[] {
  if (item.text) {
    const [method, path, recipe] = JSON.parse(item.text) as RuleText;
    const trigger = { ...(method !== 'GET' && { method }), route: patternOf(path) };
    return [{ trigger, target: targetOf(recipe) }];
  }
  const url = table.get(item.id)?.text;
  // A trigger cannot name a query.
  if (!url || !row.text || row.text.includes('?')) return [];
  return [{ trigger: { route: patternOf(row.text) }, target: literalTarget(url) }];
}

/** The best supported first. Of several ways to make the same URL, only the leading one. */
export function exportRules(table: Table, threshold: number, day: number): LearnedRule[] {
  const rules = new Map<string, LearnedRule>();
  for (const row of table.shards.flatMap((shard) => [...shard.values()])) {
    for (const item of row.items) {
      const count = item.text ? item.count : item.lead;
      const support = Math.round(count * freshness(row, day));
      if (support < BAR || item.lead < threshold * row.votes) continue;
      if (table.get(item.id) === row || repeatsTrigger(item)) continue;
      for (const rule of ruleOf(table, row, item)) {
        const confidence = Math.min(1, count / row.votes);
        rules.set(JSON.stringify(rule), { ...rule, support, confidence });
      }
    }
  }
  return [...rules.values()].sort((a, b) => b.support - a.support);
}
