// What is valid in a rule, but unlikely to be what its author meant.
import type { Field } from '../rule.js';
import { quote, type SourceLocation } from '../source-location.js';

const PATH = /^\$(\.[\p{L}_.*$@]|\[)/u;
const TEMPLATE = /\{\{\s*([^{}]+?)\s*\}\}|\$\{\s*([^{}]+?)\s*\}/;
const COMPARISON = /^([^\s<>=!]+)\s*([<>]=?|[=!]=)=?\s*([^\s<>=!]+)$/;
const NAMED: Record<string, string> = {
  query: 'fromQuery, key',
  params: 'fromParam, key',
  headers: 'fromHeader, name',
  cookies: 'fromCookie, name',
  user: 'fromUser, path',
  requestBody: 'fromRequestBody, path',
};

/** The step that reads what `$.a`, `body.a` or `query.page` stands for. */
function stepFor(text: string): string {
  const [, part = '', name = ''] = /^(?:req\.|request\.)?(\w+)\.(.+)/.exec(text) ?? [];
  if (Object.hasOwn(NAMED, part)) return `{ strategy: ${NAMED[part]}: ${quote(name)} }`;
  const path = PATH.test(text) ? text : `$.${text.replace(/^((res|response)\.)?body\./, '')}`;
  return `{ strategy: fromBody, path: ${quote(path)} }`;
}

const operandFor = (text: string) =>
  /^(-?\d|['"]|true$|false$)/.test(text) ? text : stepFor(text);

function meaningOf(text: string, isCondition: boolean): string | undefined {
  const template = text.length < 1000 ? TEMPLATE.exec(text) : null;
  const isText = isCondition ? /^(true|false|\d*)$/i.test(text) : !template && !PATH.test(text);
  if (isText) return undefined;
  const bare = text.replace(new RegExp(TEMPLATE, 'g'), '$1$2');
  const [, left, op, right = ''] = (isCondition ? COMPARISON.exec(bare) : null) ?? [];
  if (left)
    return `{ strategy: compare, left: ${operandFor(left)}, op: "${op}", right: ${operandFor(right)} }`;
  if (!template) return stepFor(text);
  const step = stepFor(template[1] ?? template[2] ?? '');
  if (template[0] === text) return step;
  const [prefix = '', suffix = ''] = text.split(template[0]);
  return `[${step}, { strategy: affix, prefix: ${quote(prefix)}, suffix: ${quote(suffix)} }]`;
}

/** Warns of text, anywhere in a literal, that is written like a path, a template or a comparison. */
export function warnOfText(
  literal: unknown,
  label: string,
  location: SourceLocation,
  isCondition = false,
): void {
  if (typeof literal === 'object' && literal !== null) {
    for (const one of Object.values(literal)) warnOfText(one, label, location, isCondition);
  } else if (typeof literal === 'string') {
    const meant = meaningOf(literal.trim(), isCondition);
    const effect = isCondition ? 'is text, so it is always true' : 'is taken as text';
    if (meant)
      location.warn(`${label}: ${quote(literal)} ${effect}. To compute it, write ${meant}`);
  }
}

/** Warns of parameters that read the same list, and so fan out to every pair of its rows. */
export function warnOfProduct(fields: readonly Field[], location: SourceLocation): void {
  const readers = new Map<string, string>();
  for (const { into, label, steps } of fields) {
    const need = into === 'params' ? steps[0]?.needs[0] : undefined;
    if (need?.part !== 'body' || need.most === 1) continue;
    const list = /^.*(\*\]?|:-?\d*\]|\)\])(?=[.[])/.exec(need.name ?? '')?.[0];
    if (list === undefined) continue;
    const other = readers.get(list);
    readers.set(list, label);
    if (other) {
      location.warn(
        `${other} and ${label} are combined across rows. For one request a row, write ` +
          `forEach: ${stepFor(list)} and read each with { strategy: fromRow, path: ... }`,
      );
    }
  }
}
