// Spells the model's paths and recipes as a rule file does. Virtual URLs end here.
import { ExactNumber, parseExact } from '../../http/exact-json.js';
import { pathOf } from '../../http/url.js';
import { percentDecode } from '../../rules/strategies/values.js';
import type { RuleSet } from '../../rules/types.js';
import type { Use } from './logins.js';
import type { Recipe, Source } from './recipes.js';
import { GAP } from './shape.js';
import { splitVirtual } from './virtual-url.js';

export type Target = NonNullable<RuleSet['rules']>[number]['targets'][number];
type Value = NonNullable<Target['url']>;
type Step = Extract<Value, { strategy: string }>;
type Member = NonNullable<Target['body']>[string];
type Virtual = ReturnType<typeof splitVirtual>;

export interface Trigger {
  method?: string;
  route: string;
  operation?: string;
}

/** Steps that change only a value's type. The model keeps a response's values as text, without one. */
const TO_TEXT: Step = { strategy: 'affix' };
const TO_NUMBER: Step = { strategy: 'increment', by: 0 };

const patternOf = (path: string) =>
  path
    .split('/')
    .map((part, at) => (part === GAP ? `:p${at}` : part.replace(/[{}()[\]+?!:*\\]/g, '\\$&')))
    .join('/');

/** `type` is that of a virtual URL's key, or (p)ath. */
function placeOf(slot: string, virtual: Virtual): { type: string; name: string } {
  if (!slot.startsWith('?')) return { type: 'p', name: slot };
  const key = percentDecode(slot.slice(1)) ?? '';
  return virtual ? { type: key.charAt(0), name: key.slice(2) } : { type: 'q', name: key };
}

const jsonPathOf = (keys: string[]) =>
  keys.reduce((path, key) => {
    if (/^\d+$/.test(key)) return `${path}[${key}]`;
    return key.includes('$') ? `${path}['${key}']` : `${path}.${key}`;
  }, '$');

/** The steps that read a source, and the type of what they give, where that is known. */
function readingOf(source: Exclude<Source, ['text', string]>, trigger: Virtual): [Step[], string?] {
  if (source[0] === 'body') return [[{ strategy: 'fromBody', path: source[1] }]];
  const { type, name: key } = placeOf(source[1], trigger);
  const by = source[0] === 'plus' ? source[2] : undefined;
  if (type === 'p' || type === 'q') {
    const part = type === 'q' ? 'Query' : 'Param';
    return by === undefined
      ? [[{ strategy: `from${part}`, key }], 's']
      : [[{ strategy: `increment${part}`, key, by }], 'n'];
  }
  const path = jsonPathOf([...(trigger?.operation ? ['variables'] : []), ...key.split('.')]);
  const read: Step = { strategy: 'fromRequestBody', path };
  return by === undefined ? [[read], type] : [[read, { strategy: 'increment', by }], 'n'];
}

const chainOf = (steps: Step[]): Value => (steps.length === 1 ? (steps[0] as Step) : steps);

const valueOf = (source: Source, trigger: Virtual): Value =>
  source[0] === 'text' ? source[1] : chainOf(readingOf(source, trigger)[0]);

function literalOf(text: string, type: string): Member | undefined {
  if (type === 's') return text;
  try {
    const value = parseExact(text);
    return value instanceof ExactNumber ? undefined : (value as Member);
  } catch {
    return undefined;
  }
}

/** A value of a body or of variables. Undefined if no rule can give it its type. */
function memberOf(source: Source, type: string, trigger: Virtual): Member | undefined {
  if (source[0] === 'text') return literalOf(source[1], type);
  const [steps, given] = readingOf(source, trigger);
  if (given === type) return chainOf(steps);
  if (type === 'j' || given === 'j') return undefined;
  return [...steps, type === 's' ? TO_TEXT : TO_NUMBER];
}

function recipeFor(url: string): Recipe {
  const path = pathOf(url);
  const pairs = new URLSearchParams(url.slice(path.length));
  return [
    path,
    Array.from(pairs, ([key, text]) => [`?${encodeURIComponent(key)}`, ['text', text]]),
  ];
}

function literalTarget(url: string): Target | undefined {
  if (splitVirtual(pathOf(url))) return targetOf(recipeFor(url), '/');
  return url.includes('?') ? { url } : { route: patternOf(url) };
}

export function triggerOf(method: string, path: string): Trigger {
  const virtual = splitVirtual(path);
  if (!virtual) return { ...(method !== 'GET' && { method }), route: patternOf(path) };
  const { operation } = virtual;
  return {
    method: virtual.method ?? 'POST',
    route: patternOf(virtual.path),
    ...(operation !== undefined && { operation }),
  };
}

/** `from` is the trigger's path. Undefined for a recipe that no rule can follow. */
export function targetOf([path, slots]: Recipe, from: string): Target | undefined {
  const trigger = splitVirtual(from);
  const whole = slots[0]?.[1];
  if (path === null && whole) {
    return whole[0] === 'text' ? literalTarget(whole[1]) : { url: valueOf(whole, trigger) };
  }
  const virtual = splitVirtual(path ?? '/');
  if (virtual?.type === 'mutation') return undefined;
  const { method, operation } = virtual ?? {};
  const parts: Record<string, [string, Member][]> = {};
  let when: Value | undefined;
  for (const [slot, source] of slots) {
    const { type, name } = placeOf(slot, virtual);
    const inUrl = { p: 'params', q: 'query' }[type];
    const value = inUrl ? valueOf(source, trigger) : memberOf(source, type, trigger);
    if (value === undefined) return undefined;
    // Without a value, `increment` would go on from its default.
    if (type === 'n' && source[0] === 'body') when ??= valueOf(source, trigger);
    (parts[inUrl ?? (operation ? 'variables' : 'body')] ??= []).push([name, value]);
  }
  return {
    ...(method !== undefined && { method: method as 'POST' | 'QUERY' }),
    route: patternOf(virtual?.path ?? path ?? '/'),
    ...(operation !== undefined && { operation }),
    ...(when !== undefined && { when }),
    ...Object.fromEntries(
      Object.entries(parts).map(([key, all]) => [key, Object.fromEntries(all)]),
    ),
  };
}

/** The same target, if the response's values have the types that it sends them in. */
export function withoutConversions(target: Target): Target {
  const key = target.operation === undefined ? 'body' : 'variables';
  const isConverted = (value: Member): value is [Step, Step] =>
    Array.isArray(value) && (value[0] as Step | undefined)?.strategy === 'fromBody';
  const members = Object.entries(target[key] ?? {});
  if (!members.some(([, value]) => isConverted(value))) return target;
  const { when: _when, ...rest } = target;
  const plain = members.map(([name, value]) => [name, isConverted(value) ? value[0] : value]);
  return { ...rest, [key]: Object.fromEntries(plain) as Target['body'] };
}

/** How a login's token becomes a header. */
export function tokenOf({ source, prefix }: Use): Value {
  const inBody = source.startsWith('$');
  if (inBody && prefix !== '') {
    const scheme = prefix.trimEnd();
    return { strategy: 'bearerToken', path: source, ...(scheme !== 'Bearer' && { scheme }) };
  }
  const read: Step = inBody
    ? { strategy: 'fromBody', path: source }
    : { strategy: 'fromResponseHeader', name: source };
  return prefix === '' ? read : [read, { strategy: 'affix', prefix }];
}
