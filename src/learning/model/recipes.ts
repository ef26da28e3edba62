// A recipe says how to make the next URL from a request and its response.
import { hashOf } from './hash.js';
import type { Step } from './history.js';
import { GAP, type Shape } from './shape.js';
import type { Values } from './values.js';
import { modelUrl } from './virtual-url.js';

export type Source =
  | [kind: 'slot', name: string]
  | [kind: 'plus', name: string, by: number]
  | [kind: 'body', path: string]
  | [kind: 'text', value: string];

/** A path with its slots, or no path and one source for the whole URL. */
export type Recipe = [path: string | null, slots: [name: string, source: Source][]];

const MAX_SOURCES = 3;
const MAX_RECIPES = 8;
const MAX_STRIDE = 1000;
const NUMBER = /^(0|[1-9]\d{0,14})$/;
const ORIGIN = /^https?:\/\/[^/]+/;

const asUrl = (value: string) => modelUrl(value.replace(ORIGIN, ''));

export const hashValues = (values: Values): [string, number][] =>
  Object.entries(values).map(([path, value]) => [
    path,
    hashOf(value.startsWith('/') || ORIGIN.test(value) ? asUrl(value) : value),
  ]);

function inBody(from: Step, value: string): Source[] {
  if (!from.values) return [];
  const wanted = hashOf(value);
  return from.values.filter(([, hash]) => hash === wanted).map(([path]) => ['body', path]);
}

/** The simplest first: among recipes that do equally well, the first is exported. */
function sourcesOf(from: Step, to: Shape, name: string, value: string): Source[] {
  const sources: Source[] = [];
  const inQuery = name.startsWith('?');
  for (const [known, held] of from.shape?.slots ?? []) {
    if (held === value) sources.push(['slot', known]);
    else if (known === name && (inQuery || from.shape?.path === to.path)) {
      const by = Number(value) - Number(held);
      const counts = Math.abs(by) <= (inQuery ? MAX_STRIDE : 1);
      if (counts && NUMBER.test(value) && NUMBER.test(held)) sources.push(['plus', name, by]);
    }
  }
  const constant: Source[] = inQuery ? [['text', value]] : [];
  // A short value, such as a page number, is in many bodies by chance.
  const body = inBody(from, value);
  sources.push(...(value.length < 3 ? [...constant, ...body] : [...body.slice(0, 2), ...constant]));
  return sources.length > 0 ? sources.slice(0, MAX_SOURCES) : [['text', value]];
}

const carries = ([, slots]: Recipe) => slots.some(([, [kind]]) => kind !== 'text');

/** The ways in which `to` could have been made from values of `from`. */
export function explain(from: Step, to: Step): Recipe[] {
  const links = inBody(from, to.url).map((source): Recipe => [null, [['', source]]]);
  const { shape } = to;
  if (!shape?.slots.length || !(from.values ?? from.shape?.slots.length)) return links;
  let ways: Recipe[1][] = [[]];
  for (const [name, value] of shape.slots) {
    const longer: Recipe[1][] = [];
    for (const source of sourcesOf(from, shape, name, value)) {
      for (const way of ways) longer.push([...way, [name, source]]);
    }
    ways = longer.length > MAX_RECIPES ? longer.slice(0, MAX_RECIPES) : longer;
  }
  return [...links.slice(0, 2), ...ways.map((way): Recipe => [shape.path, way]).filter(carries)];
}

export const literally = (url: string): Recipe => [null, [['', ['text', url]]]];

export function idOf([path, slots]: Recipe): number {
  let id = hashOf(path ?? '');
  for (const [name, [kind, text, by = 0]] of slots) id = hashOf(text, hashOf(name + kind, id) + by);
  return id;
}

function valueOf(source: Source, { slots }: Shape, values: Values | undefined): string | undefined {
  if (source[0] === 'text') return source[1];
  if (source[0] === 'body') return values?.[source[1]];
  const held = slots.find(([name]) => name === source[1])?.[1];
  if (source[0] === 'slot' || held === undefined) return held;
  const sum = Number(held) + source[2];
  // Offsets start at 0, and pages at 1. A page 0 that users do ask for is learned by its URL.
  const lowest = source[2] === -1 || /page$/i.test(source[1]) ? 1 : 0;
  return NUMBER.test(held) && sum >= lowest ? String(sum) : undefined;
}

/** The URL that a recipe makes, unless a value is missing or cannot stand in a URL. */
export function follow([path, slots]: Recipe, from: Shape, values?: Values): string | undefined {
  let url = path;
  let query = '';
  for (const [name, source] of slots) {
    const value = valueOf(source, from, values);
    if (value === undefined) return undefined;
    if (url === null) return asUrl(value);
    if (name.startsWith('?')) query += `&${name.slice(1)}=${encodeURIComponent(value)}`;
    else if (/^\.{0,2}$/.test(value)) return undefined;
    else url = url.replace(GAP, () => encodeURIComponent(value));
  }
  return modelUrl(`${url}?${query}`);
}
