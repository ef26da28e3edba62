// Turns a filter into a function. Its text never reaches the script engine of jsonpath-plus, which
// makes calls, sees inherited properties and rounds long integers.
import { compareValues, OPERATORS } from './compare.js';
import { QUOTED, unquote } from './syntax.js';

export type Expression = (item: unknown, root: unknown) => unknown;

const MEMBER = String.raw`\.[\p{L}\p{N}_$@]+|\[\s*(?:${QUOTED}|-?\d+)\s*\]`;
const NUMBER = String.raw`-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?`;
const TOKEN = new RegExp(
  String.raw`(?:@root|[@$])(?:${MEMBER})*|${QUOTED}|${NUMBER}|[=!]==?|[<>]=?|&&|\|\||\w+|\S`,
  'gu',
);
const MAX_TOKENS = 500;

function refuse(token: string | undefined): never {
  throw new Error(
    `unexpected ${token === undefined ? 'end' : JSON.stringify(token)} in a filter, which may only ` +
      'compare paths and literals, with &&, || and ! (calls and scripts are not allowed)',
  );
}

function literalOf(token: string | undefined): unknown {
  if (token === undefined) refuse(token);
  if (/^['"]./s.test(token)) return unquote(token);
  if (/^(true|false|null)$/.test(token)) return JSON.parse(token);
  if (!/^-?\d/.test(token)) refuse(token);
  // As in a body, a long integer is the text of its digits.
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? token : Number(token);
}

/** Throws for anything but comparisons and logic. */
export function compileFilter(
  text: string,
  compilePath: (path: string) => (root: unknown) => unknown,
): Expression {
  const tokens: string[] = text.match(TOKEN) ?? [];
  if (tokens.length > MAX_TOKENS) throw new Error(`a filter may have ${MAX_TOKENS} terms at most`);
  const take = (token: string) => tokens[0] === token && tokens.shift() !== undefined;

  function operand(): Expression {
    if (take('!')) {
      const inner = operand();
      return (item, root) => !inner(item, root);
    }
    if (take('(')) {
      const inner = either();
      return take(')') ? inner : refuse(tokens[0]);
    }
    const token = tokens.shift();
    const [, start, members = ''] = /^(@root|[@$])(.*)/s.exec(token ?? '') ?? [];
    if (start === undefined) {
      const value = literalOf(token);
      return () => value;
    }
    const select = compilePath(`$${members}`);
    return (item, root) => select(start === '@' ? item : root);
  }

  function comparison(): Expression {
    const left = operand();
    const strict = ['===', '!=='].find(take);
    const operator = strict ? undefined : OPERATORS.find(take);
    if (!strict && !operator) return left;
    const right = operand();
    return operator
      ? (item, root) => compareValues(left(item, root), operator, right(item, root))
      : (item, root) => (left(item, root) === right(item, root)) === (strict === '===');
  }

  function both(): Expression {
    const terms = [comparison()];
    while (take('&&')) terms.push(comparison());
    const [only] = terms;
    return only && terms.length === 1 ? only : (...at) => terms.every((term) => term(...at));
  }

  function either(): Expression {
    const terms = [both()];
    while (take('||')) terms.push(both());
    const [only] = terms;
    return only && terms.length === 1 ? only : (...at) => terms.some((term) => term(...at));
  }

  const whole = either();
  return tokens.length === 0 ? whole : refuse(tokens[0]);
}
