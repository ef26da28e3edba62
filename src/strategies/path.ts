import { JSONPath } from 'jsonpath-plus';

/** Adds to `found` what one part of a path selects in `node`. */
type Selector = (node: object, found: unknown[]) => void;

const QUOTED = String.raw`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`;
const PART = new RegExp(
  String.raw`(\.\.|\.)?(?:([^.[\]()?'"]+)|\[((?:${QUOTED}|[^[\]'"])+)\])`,
  'y',
);
const KEY = String.raw`${QUOTED}|[^\s,:*()?'"]+`;
const KEYS = new RegExp(String.raw`^(?:${KEY})(?:\s*,\s*(?:${KEY}))*$`);
const SLICE = /^(-?\d+)?:(-?\d+)?(:([1-9]\d*)?)?$/;

const children: Selector = (node, found) => {
  for (const child of Array.isArray(node) ? node : Object.values(node)) found.push(child);
};

function keys(names: string[]): Selector {
  return (node, found) => {
    for (const name of names) {
      const key = name[0] === '-' && Array.isArray(node) ? node.length + Number(name) : name;
      if (Object.hasOwn(node, key)) found.push((node as Record<string, unknown>)[key]);
    }
  };
}

/** The library only ever sees `$..` and slices of digits, never a rule's own text. */
function library(path: string): Selector {
  return (json, found) => {
    for (const value of JSONPath<unknown[]>({ path, json, eval: false })) found.push(value);
  };
}

const unquote = (key: string) =>
  /^['"]/.test(key) ? key.slice(1, -1).replace(/\\(.)/g, '$1') : key;

function refuse(path: string): never {
  throw new Error(
    /[(?]/.test(path)
      ? 'script and filter expressions are not allowed in a path (use a custom strategy)'
      : 'expected a path such as $.data[*].id or data.*.id',
  );
}

function parse(path: string): { selectors: Selector[]; many: boolean } {
  const selectors: Selector[] = [];
  let many = false;
  if (!path) refuse(path);
  for (let at = /^\$($|[.[])/.test(path) ? 1 : 0; at < path.length; at = PART.lastIndex) {
    PART.lastIndex = at;
    const [, dots, name, bracket = ''] = PART.exec(path) ?? refuse(path);
    const inside = bracket.trim();
    if (name && !dots && at > 0) refuse(path);
    if (dots === '..') selectors.push(library('$..'));

    let names: string[] = [];
    if (name === '*' || inside === '*') selectors.push(children);
    else if (SLICE.test(inside)) selectors.push(library(`$[${inside}]`));
    else {
      if (!name && !KEYS.test(inside)) refuse(path);
      names = name ? [name] : (inside.match(new RegExp(KEY, 'g')) ?? []).map(unquote);
      selectors.push(keys(names));
    }
    many ||= dots === '..' || names.length !== 1;
  }
  return { selectors, many };
}

/**
 * Compiles a JSONPath or dotted path, or throws. A path that can select several values always
 * yields a list; any other yields its value, or `undefined`. Only own properties are seen.
 */
export function compilePath(path: string): (root: unknown) => unknown {
  const { selectors, many } = parse(path);
  return (root) => {
    let nodes = [root];
    for (const select of selectors) {
      const found: unknown[] = [];
      for (const node of nodes) if (typeof node === 'object' && node !== null) select(node, found);
      nodes = found;
    }
    return many ? nodes : nodes[0];
  };
}
