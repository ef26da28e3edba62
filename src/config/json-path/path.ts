// Runs a path on jsonpath-plus, one part at a time. Given a whole path, the library would take a
// body's key `*` for the wildcard that follows it, and would look inside strings.
import packages from '../packages.cjs';
import { compileFilter } from './filter.js';
import { parsePath, selectsOne, type Part } from './syntax.js';

/** The library recurses for `..`, and copies the way to each value. */
export const MAX_DEPTH = 256;

export class TooDeep extends RangeError {
  constructor() {
    super(`it is nested more than ${MAX_DEPTH} levels deep`);
  }
}

export interface Path {
  /** A path that can select several values always yields a list; any other, its value or `undefined`. */
  (root: unknown): unknown;
  /** Where the selected values are. Nothing for `$`. */
  locate(root: unknown): Place[];
}

interface Options {
  /** Also reads what a class gives its instances, as an ORM's model does its fields. */
  getters?: boolean;
}

type Key = string | number;
type Place = [parent: object, key: Key];
/** The keys that one part selects in a node. */
type Selector = (node: object, root: unknown) => Key[];

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const valueAt = ([parent, key]: Place): unknown => Reflect.get(parent, key);

function keysAt(path: string, json: object, test?: (item: unknown) => unknown): Key[] {
  // The library's types call the sandbox a Map, but it reads a plain object.
  const sandbox = { test } as never;
  const scripts = test ? 'safe' : false;
  const { JSONPath } = packages.jsonpath();
  return JSONPath<Key[]>({ path, json, resultType: 'parentProperty', sandbox, eval: scripts });
}

function member(name: string, { getters }: Options): Selector {
  if (getters && !(name in Object.prototype) && !name.startsWith('-')) {
    return (node) => (name in node && typeof valueAt([node, name]) !== 'function' ? [name] : []);
  }
  const path = `$['${name}']`;
  if (/^\w[\w-]*$/.test(name)) return (node) => keysAt(path, node);
  // The library has no negative index, and no way to quote every character.
  return (node) => {
    const key = name[0] === '-' && Array.isArray(node) ? node.length + Number(name) : name;
    return Object.hasOwn(node, key) ? [key] : [];
  };
}

function selectorOf(part: Part, options: Options): Selector | 'descendants' {
  switch (part.kind) {
    case 'descendants':
      return part.kind;
    case 'children':
      return (node) => keysAt('$.*', node);
    case 'slice':
      return (node) => keysAt(`$[${part.range}]`, node);
    case 'keys': {
      const members = part.names.map((name) => member(name, options));
      return (node, root) => members.flatMap((select) => select(node, root));
    }
    case 'filter': {
      const passes = compileFilter(part.expression, (path) => compilePath(path, options));
      return (node, root) => keysAt('$[?(test(@))]', node, (item) => passes(item, root));
    }
  }
}

/** The nodes and all objects below them, parents first. Each comes once, also when one holds another. */
function descendants(nodes: object[]): object[] {
  const seen = new Set<object>();
  // Nothing matches, so the library keeps no path of its own for each value.
  const otherTypeCallback = (node: unknown, path: unknown[]) => {
    if (!isObject(node)) return false;
    if (path.length > MAX_DEPTH) throw new TooDeep();
    seen.add(node);
    return false;
  };
  const { JSONPath } = packages.jsonpath();
  for (const json of nodes) {
    if (!seen.has(json)) JSONPath({ path: '$..@other()', json, eval: false, otherTypeCallback });
  }
  return [...seen];
}

/** Compiles a JSONPath or dotted path, or throws. It sees only own properties, and may throw `TooDeep`. */
export function compilePath(text: string, options: Options = {}): Path {
  const parts = parsePath(text);
  const selectors = parts.map((part) => selectorOf(part, options));
  const isSingle = selectsOne(parts);

  function locate(root: unknown): Place[] {
    let nodes = [root].filter(isObject);
    let places: Place[] = [];
    for (const select of selectors) {
      if (select === 'descendants') nodes = descendants(nodes);
      else {
        places = [];
        for (const node of nodes) for (const key of select(node, root)) places.push([node, key]);
        nodes = places.map(valueAt).filter(isObject);
      }
    }
    return places;
  }

  function select(root: unknown): unknown {
    if (parts.length === 0) return root;
    const values = locate(root).map(valueAt);
    return isSingle ? values[0] : values;
  }
  return Object.assign(select, { locate });
}
