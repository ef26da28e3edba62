import { percentDecode } from './strategies/values.js';
import type { Params, Piece, Positions } from './pattern.js';
import type { Match, Rule } from './rule.js';

/** In a large table, time goes to memory: an entry holds all that a plain match needs. */
interface Entry {
  rule: Rule;
  positions: Positions | undefined;
  order: number;
  next: Entry | undefined;
}

/** Segments with a parameter, by the text before and after it: `v:major.json` is 1 and 5 long. */
interface Affixed {
  before: number;
  after: number;
  children: Map<string, Node>;
}

class Node {
  literal: Map<string, Node> | undefined = undefined;
  param: Node | undefined = undefined;
  affixed: Affixed[] | undefined = undefined;
  /** Rules that end here, and rules whose wildcard starts here. */
  ends: Entry | undefined = undefined;
  wildcards: Entry | undefined = undefined;
}

const NONE: readonly Match[] = Object.freeze([]);

const textOf = (piece: Piece | undefined) =>
  piece?.type === 'text' ? piece.value.toLowerCase() : '';

function nodeAt(children: Map<string, Node>, key: string): Node {
  const node = children.get(key) ?? new Node();
  children.set(key, node);
  return node;
}

function childFor(node: Node, pieces: readonly Piece[]): Node {
  if (pieces.every(({ type }) => type === 'text')) {
    return nodeAt((node.literal ??= new Map<string, Node>()), pieces.map(textOf).join(''));
  }
  const [head, tail] = [textOf(pieces[0]), textOf(pieces.at(-1))];
  if (!head && !tail) return (node.param ??= new Node());
  node.affixed ??= [];
  let group = node.affixed.find((it) => it.before === head.length && it.after === tail.length);
  if (!group) {
    group = { before: head.length, after: tail.length, children: new Map() };
    node.affixed.push(group);
  }
  return nodeAt(group.children, head + tail);
}

function insert(
  root: Node,
  segments: readonly Piece[][],
  { rule, positions, order }: Omit<Entry, 'next'>,
): void {
  let node = root;
  for (const pieces of segments.slice(1)) {
    if (pieces.some(({ type }) => type === 'wildcard')) {
      node.wildcards = { rule, positions, order, next: node.wildcards };
      return;
    }
    node = childFor(node, pieces);
  }
  node.ends = { rule, positions, order, next: node.ends };
}

function collect(node: Node | undefined, segments: string[], at: number, found: Entry[]): void {
  if (!node) return;
  const segment = segments[at]?.toLowerCase();
  const atEnd = segment === undefined || (segment === '' && at === segments.length - 1);
  if (atEnd) for (let entry = node.ends; entry; entry = entry.next) found.push(entry);
  if (segment === undefined) return;

  for (let entry = node.wildcards; entry; entry = entry.next) found.push(entry);
  collect(node.literal?.get(segment), segments, at + 1, found);
  collect(node.param, segments, at + 1, found);
  if (!node.affixed) return;
  for (const { before, after, children } of node.affixed) {
    const key = segment.slice(0, before) + segment.slice(segment.length - after);
    collect(children.get(key), segments, at + 1, found);
  }
}

function paramsOf({ rule, positions }: Entry, path: string, segments: string[]) {
  if (!positions) return rule.pattern.match(path);
  const params: Params = {};
  for (const position of positions) {
    const value = percentDecode(segments[position[1]] ?? '');
    if (!value) return undefined;
    params[position[0]] = value;
  }
  return params;
}

/** A trie of path segments narrows the rules to candidates; each one's pattern has the last word. */
export function routeTable(rules: readonly Rule[]) {
  const roots = new Map<string, Node>();
  const shared = new Map<string, Positions | undefined>();
  rules.forEach((rule, order) => {
    const shape = JSON.stringify(rule.pattern.positions ?? null);
    if (!shared.has(shape)) shared.set(shape, rule.pattern.positions);
    const entry = { rule, positions: shared.get(shape), order };
    for (const segments of rule.pattern.variants) {
      const methods = new Set([
        rule.method,
        ...(rule.operation === undefined ? [] : ['GET', 'POST']),
      ]);
      for (const method of methods) insert(nodeAt(roots, method), segments, entry);
    }
  });

  return function match(method: string, path: string): readonly Match[] {
    const root = roots.get(method);
    if (!root || path[0] !== '/') return NONE;
    const segments = path.split('/');
    const found: Entry[] = [];
    collect(root, segments, 1, found);
    if (found.length === 0) return NONE;
    if (found.length > 1) found.sort((a, b) => a.order - b.order);

    const matches: Match[] = [];
    let previous: Rule | undefined;
    for (const entry of found) {
      const params = entry.rule !== previous && paramsOf(entry, path, segments);
      if (params) matches.push({ rule: entry.rule, params });
      previous = entry.rule;
    }
    return matches;
  };
}
