// A token login: a value in one response comes back as the next request's credential. The model
// keeps where that value is and how it is sent, never the value.
import type { OutgoingHttpHeaders } from 'node:http';
import { kindOf } from '../../entries/header-kinds.js';
import { isJsonObject } from '../../http/exact-json.js';
import { hashOf } from './hash.js';
import type { RuleText } from './learn.js';
import { recipesIn, rowKeyOf, type PageStep, type Source } from './pages.js';
import { holdsSecret, isSecretName } from './secrets.js';
import type { Table, Vote } from './table.js';

const LOGINS = hashOf('logins');
const CREDENTIALS = hashOf('login credentials');
const MAX_TOKENS = 6;
const TOKEN = /^(\w{2,16} )?[!-~]{4,4096}$/;
const LEAST_SHARE = 0.3;
const MAX_HEADERS = 6;
/** So many requests after a login count as following it. */
export const LOGIN_REACH = 6;

/** Where in the response, as `$.user.token` or a header's name, and what stands there. */
export type Token = [source: string, value: string];

/** How a token is sent: `prefix` is a scheme with its space, or nothing. */
export interface Use {
  source: string;
  header: string;
  prefix: string;
}

/** What could be a token in a response. `anonymous`: its request had no credentials. */
export function tokensOf(
  body: string | Buffer | undefined,
  headers: OutgoingHttpHeaders,
  anonymous: boolean,
): Token[] {
  const [named, others]: [Token[], Token[]] = [[], []];
  const note = (source: string, name: string, value: unknown) => {
    if (typeof value !== 'string' || !TOKEN.test(value) || /passw|[cx]srf/i.test(name)) return;
    if (isSecretName(name) || /^access$|key$/i.test(name) || holdsSecret(value))
      named.push([source, value]);
    else if (anonymous && source[0] === '$' && value.length >= 8) others.push([source, value]);
  };
  const visit = (node: unknown, path: string, depth: number) => {
    for (const [key, value] of isJsonObject(node) && depth < 4
      ? Object.entries(node).slice(0, 50)
      : []) {
      if (!/^[A-Za-z_][\w-]{0,63}$/.test(key)) continue;
      note(`${path}.${key}`, key, value);
      visit(value, `${path}.${key}`, depth + 1);
    }
  };
  try {
    if (body !== undefined) visit(JSON.parse(body.toString()), '$', 0);
  } catch {
    // Only its headers can hold one, then.
  }
  for (const [name, value] of Object.entries(headers))
    if (!/cookie|^access-control/.test(name)) note(name, name, value);
  return [...named, ...others].slice(0, MAX_TOKENS);
}

/** The headers of a request that could carry a token, the likeliest first. */
export const carriersOf = (headers: Record<string, string>): [string, string][] =>
  Object.entries(headers)
    .filter(([name]) => ['secret', 'identity', 'custom'].includes(kindOf(name)))
    .sort(([a], [b]) => Number(kindOf(b) === 'secret') - Number(kindOf(a) === 'secret'))
    .slice(0, MAX_HEADERS);

/** The ways to read a header's value as a token: whole, or after a scheme. */
export function readingsOf(value: string): { prefix: string; token: string }[] {
  const [, prefix, token] = /^([A-Za-z][\w-]{0,15} )(\S+)$/.exec(value) ?? [];
  return [{ prefix: '', token: value }, ...(prefix && token ? [{ prefix, token }] : [])];
}

/** Counts a login whose token has come back. The requests that follow are then credited to `login`. */
export function learnLogin(
  table: Table,
  login: PageStep,
  { source, header, prefix }: Use,
  vote: Vote,
): void {
  const [key, uses] = [rowKeyOf(login, LOGINS), rowKeyOf(login, CREDENTIALS)];
  login.row = undefined;
  login.credited = [];
  if (key === undefined || uses === undefined || !table.vote(key, vote, 1)) return;
  login.row = key;
  // In the form of a recipe, which is all that an earlier release expects of an item's text.
  const text = JSON.stringify([
    login.method,
    '',
    [source, [[header, ['text', prefix]]]],
  ] satisfies RuleText);
  table.vote(uses, vote, Infinity);
  table.credit(uses, hashOf(text), false, vote.day);
  table.vouch(uses, hashOf(text), vote, () => text);
}

/** How the tokens of a login are sent. Nothing for another request. */
export const usesOf = (table: Table, login: Source, day: number): Use[] =>
  recipesIn(table, rowKeyOf(login, CREDENTIALS), day).flatMap(({ recipe: [source, slots] }) =>
    slots.map(([header, [, prefix]]) => ({ source: source ?? '', header, prefix })),
  );

export const loginRecipes = (table: Table, login: Source, day: number) =>
  recipesIn(table, rowKeyOf(login, LOGINS), day, LEAST_SHARE);

/** If this is known as a login: the headers that the client will send next, and what it will ask for. */
export function afterLogin(table: Table, login: PageStep, tokens: readonly Token[], day: number) {
  const headers: Record<string, string> = {};
  for (const { source, header, prefix } of usesOf(table, login, day)) {
    const token = tokens.find(([other]) => other === source)?.[1];
    if (token !== undefined) headers[header] = prefix + token;
  }
  if (Object.keys(headers).length === 0) return undefined;
  return { headers, recipes: loginRecipes(table, login, day) };
}
