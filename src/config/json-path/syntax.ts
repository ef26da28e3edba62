// Splits a path into its parts. jsonpath-plus accepts any text, so mistakes are found here.

export type Part =
  | { kind: 'keys'; names: string[] }
  | { kind: 'slice'; range: string }
  | { kind: 'filter'; expression: string }
  | { kind: 'children' | 'descendants' };

export const QUOTED = String.raw`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`;
const INNER_BRACKET = String.raw`\[(?:${QUOTED}|[^[\]'"])*\]`;
const PART = new RegExp(
  String.raw`(\.\.|\.)?(?:([^.[\]()?'"]+)|\[((?:${QUOTED}|${INNER_BRACKET}|[^[\]'"])+)\])`,
  'y',
);
const KEY = String.raw`${QUOTED}|[^\s,:*()?'"[\]]+`;
const KEYS = new RegExp(String.raw`^(?:${KEY})(?:\s*,\s*(?:${KEY}))*$`);
const SLICE = /^(-?\d+)?:(-?\d+)?(:([1-9]\d*)?)?$/;

const unescape = (escape: string) =>
  /^\\([bfnrt]|u.{4})$/.test(escape) ? (JSON.parse(`"${escape}"`) as string) : escape.slice(1);

export const unquote = (text: string): string =>
  /^['"]/.test(text) ? text.slice(1, -1).replace(/\\(u[\da-fA-F]{4}|.)/g, unescape) : text;

function refuse(path: string): never {
  throw new Error(
    path.includes('(') && !path.includes('[?')
      ? 'calls and scripts are not allowed in a path (use a filter, or a custom strategy)'
      : "expected a path such as $.data[*].id, data.*.id or $.data[?(@.state=='open')].id",
  );
}

export function parsePath(path: string): Part[] {
  const parts: Part[] = [];
  if (!path) refuse(path);
  for (let at = /^\$($|[.[])/.test(path) ? 1 : 0; at < path.length; at = PART.lastIndex) {
    PART.lastIndex = at;
    const [, dots, name, bracket = ''] = PART.exec(path) ?? refuse(path);
    const inside = bracket.trim();
    if (name && !dots && at > 0) refuse(path);
    if (dots === '..') parts.push({ kind: 'descendants' });

    if (name === '*' || inside === '*') parts.push({ kind: 'children' });
    else if (name) parts.push({ kind: 'keys', names: [name] });
    else if (SLICE.test(inside)) parts.push({ kind: 'slice', range: inside });
    else if (inside.startsWith('?')) parts.push({ kind: 'filter', expression: inside.slice(1) });
    else if (KEYS.test(inside)) {
      parts.push({ kind: 'keys', names: (inside.match(new RegExp(KEY, 'g')) ?? []).map(unquote) });
    } else refuse(path);
  }
  return parts;
}

export const selectsOne = (parts: readonly Part[]): boolean =>
  parts.every((part) => part.kind === 'keys' && part.names.length === 1);
