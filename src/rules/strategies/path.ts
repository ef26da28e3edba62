// JSONPath without filters. The libraries recurse, and copy each match's path, so that a deeply
// nested body costs them time and memory far beyond its size.

/** Adds to `found` what one part of a path selects in `node`. `seen` is that part's own. */
type Selector = (node: object, found: unknown[], seen: Set<object>) => void;

const QUOTED = String.raw`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`;
const PART = new RegExp(
  String.raw`(\.\.|\.)?(?:([^.[\]()?'"]+)|\[((?:${QUOTED}|[^[\]'"])+)\])`,
  'y',
);
const KEY = String.raw`${QUOTED}|[^\s,:*()?'"]+`;
const KEYS = new RegExp(String.raw`^(?:${KEY})(?:\s*,\s*(?:${KEY}))*$`);
const SLICE = /^(-?\d+)?:(-?\d+)?(:([1-9]\d*)?)?$/;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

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

/** A node and all below it, parents first. Each comes once, also when one match holds another. */
const descendants: Selector = (root, found, seen) => {
  const stack = [root];
  for (let node; (node = stack.pop());) {
    if (seen.has(node)) continue;
    seen.add(node);
    found.push(node);
    const below: unknown[] = Array.isArray(node) ? node : Object.values(node);
    for (let at = below.length - 1; at >= 0; at--) {
      const child = below[at];
      if (isObject(child)) stack.push(child);
    }
  }
};

/** `start:end:step`. An end of 0 is the same as none. */
function slice(text: string): Selector {
  const [start, end, step] = text.split(':').map((part) => Number(part) || undefined);
  return (node, found) => {
    if (!Array.isArray(node)) return;
    const items: unknown[] = node.slice(start, end);
    for (let at = 0; at < items.length; at += step ?? 1) found.push(items[at]);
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
    if (dots === '..') selectors.push(descendants);

    let names: string[] = [];
    if (name === '*' || inside === '*') selectors.push(children);
    else if (SLICE.test(inside)) selectors.push(slice(inside));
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
      const seen = new Set<object>();
      for (const node of nodes) if (isObject(node)) select(node, found, seen);
      nodes = found;
    }
    return many ? nodes : nodes[0];
  };
}
