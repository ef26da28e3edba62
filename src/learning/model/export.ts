// Writes what a rule file can say of the model.
import { withFollow } from './follow-depths.js';
import type { RuleText } from './learn.js';
import { loginRecipes, usesOf } from './logins.js';
import { readsResponse, recipesIn, rowKeyOf, type Source } from './pages.js';
import { idOf, literally, type Recipe } from './recipes.js';
import { BAR, freshness, type Item, type Row } from './row.js';
import { targetOf, tokenOf, triggerOf, type Target, type Trigger } from './rule-spelling.js';
import type { Table } from './table.js';
import { splitVirtual } from './virtual-url.js';

export interface LearnedRule {
  trigger: Trigger;
  target: Target;
  /** How often it came true, less what has faded. */
  support: number;
  /** The share of its triggers after which it came true. */
  confidence: number;
  /** The client sends the target by itself, as part of the trigger's page. */
  samePage?: true;
}

type Counted = Pick<LearnedRule, 'support' | 'confidence'> & { recipe: Recipe };

/** A trigger as the model spells it, with the recipes that lead after it. */
interface Origin {
  method: string;
  path: string;
  leading: Counted[];
}

/** Whoever asks again for what they just got is polling, and wants to see a change. */
function repeatsTrigger({ method, path }: Origin, [to, slots]: Recipe): boolean {
  const copied = slots.every(([name, source]) => source[0] === 'slot' && source[1] === name);
  return method === 'GET' && to === path && copied;
}

function textOf(table: Table, row: Row, item: Item): RuleText | undefined {
  if (item.text) return JSON.parse(item.text) as RuleText;
  const next = table.get(item.id);
  // A trigger cannot name a query.
  if (!next?.text || next === row || !row.text || row.text.includes('?')) return undefined;
  return ['GET', row.text, literally(next.text)];
}

function originsIn(table: Table, threshold: number, day: number): Iterable<Origin> {
  const origins = new Map<string, Origin>();
  for (const row of table.shards.flatMap((shard) => [...shard.values()])) {
    for (const item of row.items) {
      const count = item.text ? item.count : item.lead;
      const support = Math.round(count * freshness(row, day));
      const text = support >= BAR && textOf(table, row, item);
      if (!text) continue;
      const [method, path, recipe] = text;
      const origin = origins.get(method + path) ?? { method, path, leading: [] };
      origins.set(method + path, origin);
      if (item.lead === 0 || item.lead < threshold * row.votes) continue;
      origin.leading.push({ recipe, support, confidence: Math.min(1, count / row.votes) });
    }
  }
  return origins.values();
}

/** The same for recipes that read different items of one list. */
const familyOf = (recipe: Recipe) => JSON.stringify(recipe).replace(/\[\d\]/g, '[]');

/**
 * The row of a page or a login counts every way to make a URL, and none leads. This takes those that
 * lead elsewhere, else the best for each route, and with them the other items of the same lists.
 */
function chosenAmong(found: ReturnType<typeof recipesIn>, leading: Counted[]): Counted[] {
  const all = found
    .map(({ recipe, share, count }) => ({ recipe, support: Math.round(count), confidence: share }))
    .filter(({ support }) => support >= BAR)
    .sort((a, b) => b.support - a.support);
  const leads = new Set(leading.map(({ recipe }) => idOf(recipe)));
  const chosen = all.map(({ recipe }) => recipe).filter((recipe) => leads.has(idOf(recipe)));
  for (const { recipe } of all) {
    if (recipe[0] === null || chosen.every(([path]) => path !== recipe[0])) chosen.push(recipe);
  }
  const families = new Set(chosen.map(familyOf));
  return all.filter(({ recipe }) => families.has(familyOf(recipe)));
}

function rulesAfter(table: Table, origin: Origin, day: number): LearnedRule[] {
  const { method, path, leading } = origin;
  const source: Source = { method, shape: { path, slots: [] } };
  const ofPage = chosenAmong(recipesIn(table, rowKeyOf(source), day), leading);
  const ofLogin = chosenAmong(loginRecipes(table, source, day), leading);
  const tokens = usesOf(table, source, day).map((use) => [use.header, tokenOf(use)] as const);
  const headers = tokens.length > 0 && { headers: Object.fromEntries(tokens) };
  // A rule file cannot know that a POST is a read.
  const canBeEarly = method === 'GET' && splitVirtual(path)?.method !== 'POST';

  const rules = new Map<string, LearnedRule>();
  for (const counted of [...ofLogin, ...leading, ...ofPage]) {
    const { recipe, ...figures } = counted;
    const target = !repeatsTrigger(origin, recipe) && targetOf(recipe, path);
    if (!target) continue;
    const samePage = ofPage.includes(counted);
    const early = samePage && canBeEarly && !readsResponse(recipe);
    rules.set(JSON.stringify(target), {
      trigger: triggerOf(method, path),
      target: { ...target, ...headers, ...(early && { early }) },
      ...figures,
      ...(samePage && { samePage }),
    });
  }
  return [...rules.values()];
}

/** The best supported first. Of several ways to make the same URL, only the leading one. */
export function exportRules(table: Table, threshold: number, day: number): LearnedRule[] {
  const rules = [...originsIn(table, threshold, day)].flatMap((it) => rulesAfter(table, it, day));
  return withFollow(rules.sort((a, b) => b.support - a.support));
}
