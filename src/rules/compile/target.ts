import { z } from 'zod';
import { isJsonObject } from '../../http/exact-json.js';
import { routeShape } from '../../http/url.js';
import type { Destination } from '../strategies/define.js';
import { token } from '../strategies/options.js';
import { toList } from '../strategies/values.js';
import type { Pattern } from '../pattern.js';
import { encodeValue } from '../plan/encode.js';
import { keyOf } from '../plan/query.js';
import { SEARCH, type Field, type Need, type Target } from '../rule.js';
import { literal, targetSchema } from '../schema.js';
import { quote, type SourceLocation } from '../source-location.js';
import { check, describe } from './check.js';
import type { Routes } from './routes.js';
import { compileRows } from './rows.js';
import { compileSteps, type Scope } from './steps.js';
import { warnOfProduct, warnOfText } from './warnings.js';
import { compileOperation } from './operation.js';

const schema = targetSchema(z.unknown());
const fieldName = token('header or cookie');
const RESERVED_HEADER =
  /^(host|range|if-(match|none-match|(un)?modified-since|range)|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|content-length)$/;

type Slot = Pick<Field, 'into' | 'name'>;

function checkLiteral(field: Field, location: SourceLocation, pattern: Pattern | undefined): void {
  const { into, name, label, literal: given } = field;
  if (into === 'body' || (into === 'query' && given === null)) return;
  const values = toList(given);
  if (values.length === 0 || values.some((value) => !literal.safeParse(value).success)) {
    location.fault(
      `${label}: expected a value, a step or a list of steps, got ${describe(given)}.`,
    );
  } else if (values.length > 1 && (into === 'headers' || into === 'cookies')) {
    location.fault(`${label}: expected one value, got a list.`);
  } else if (into !== 'when' && into !== 'url' && into !== 'forEach') {
    const wildcard = pattern?.params.get(name)?.wildcard;
    const bad = values.find((value) => encodeValue(into, value, wildcard) === undefined);
    if (bad !== undefined) location.fault(`${label}: ${describe(bad)} cannot be sent there.`);
  }
}

const hidesStep = (data: unknown): boolean =>
  typeof data === 'object' &&
  data !== null &&
  (typeof Reflect.get(data, 'strategy') === 'string' || Object.values(data).some(hidesStep));

function compileField(
  slot: Slot,
  data: unknown,
  location: SourceLocation,
  scope: Scope,
  route?: Pattern,
): Field {
  const label = ['forEach', 'when', 'url'].includes(slot.into)
    ? slot.into
    : `${slot.into}.${slot.name}`;
  // In a body, an object that names no strategy is a value.
  const isStep = (one: unknown) => isJsonObject(one) && (slot.into !== 'body' || 'strategy' in one);
  if (!toList(data).some(isStep)) {
    if (hidesStep(data))
      location.fault(
        `${label}: a step cannot stand inside a value. Give it a dotted path of its own.`,
      );
    const field = { ...slot, label, literal: data, steps: [] };
    checkLiteral(field, location, route);
    warnOfText(data, label, location, slot.into === 'when');
    return field;
  }
  return { ...slot, label, literal: undefined, steps: compileSteps(data, location, scope) };
}

function checkName(
  into: Destination,
  name: string,
  location: SourceLocation,
  pattern?: Pattern,
): void {
  if (into === 'params' && pattern && !pattern.params.has(name)) {
    location.unknown('route parameter', name, pattern.params.keys(), ` ${pattern.text} has none.`);
  } else if (
    (into === 'headers' || into === 'cookies') &&
    fieldName.safeParse(name).data !== name
  ) {
    location.fault(`${quote(name)} is not a valid name in "${into}".`);
  } else if (into === 'headers' && RESERVED_HEADER.test(name)) {
    location.fault(`a rule may not set the header ${quote(name)}. Remove it.`);
  } else if (into === 'body' && name.split('.').includes('')) {
    location.fault(`${quote(name)} is not a dotted path, such as filter.status or ids.0.`);
  } else if (into === 'query' && encodeValue(into, name) === undefined) {
    location.fault(`${quote(name)} is not a valid name in "query".`);
  }
}

function checkKind(data: Record<string, unknown>, location: SourceLocation): void {
  if ((data.route === undefined) === (data.url === undefined)) {
    return location.fault('a target needs either "route" or "url".');
  }
  for (const key of data.url === undefined ? [] : ['params', 'query', 'keepQuery']) {
    if (data[key] !== undefined)
      location.at(key).fault(`"${key}" goes with "route", not with "url".`);
  }
}

type Written = Partial<z.output<typeof schema>>;

/** Undefined for a GET, and for an operation that leaves it to the client. */
function methodOf(target: Written, location: SourceLocation): string | undefined {
  const { method, operation } = target;
  const given = (keys: (keyof Written)[]) =>
    keys.filter((key) => target[key] !== undefined && target[key] !== false);
  if (operation !== undefined) {
    for (const key of given(['body']))
      location.at(key).fault('an operation takes "variables", not "body".');
    return method;
  }
  for (const key of given(['document', 'variables']))
    location.at(key).fault(`"${key}" needs "operation": the name of the query.`);
  const withBody = given(['body', 'keepBody']);
  for (const key of method === 'GET' ? withBody : [])
    location
      .at(key)
      .fault(`a GET has no body. Give it the method POST or QUERY, or remove "${key}".`);
  return method === 'GET' ? undefined : (method ?? (withBody.length > 0 ? 'POST' : undefined));
}

/** A target on its trigger's own route, such as the next page, is written as the trigger was. */
function spellingOf(fields: readonly Field[]): Need | undefined {
  const keys = fields.filter(({ into }) => into === 'query').map(({ name }) => name);
  if (keys.length === 0) return undefined;
  const name = JSON.stringify(keys);
  const isSet = (pair: string) => keys.includes(keyOf(pair));
  const select = (search: unknown) => String(search).split('&').filter(isSet).join('&');
  return { key: `search ${name}`, part: 'search', name, select };
}

export function compileTarget(
  data: unknown,
  location: SourceLocation,
  routes: Routes,
  scope: Scope,
): Target {
  const target = check(schema, data, location, 'a target');
  if (isJsonObject(data)) checkKind(data, location);
  const pattern = target.route ? routes.resolve(target.route, location.at('route')) : undefined;

  const fields: Field[] = [];
  for (const into of ['when', 'url'] as const) {
    if (target[into] === undefined) continue;
    fields.push(compileField({ into, name: '' }, target[into], location.at(into), scope));
  }
  for (const into of ['params', 'query', 'headers', 'cookies'] as const) {
    for (const [key, value] of Object.entries(target[into] ?? {})) {
      const [name, where] = [
        into === 'headers' ? key.toLowerCase() : key,
        location.at(into).at(key),
      ];
      checkName(into, name, where, pattern);
      fields.push(compileField({ into, name }, value, where, scope, pattern));
    }
  }
  for (const key of ['body', 'variables'] as const) {
    for (const [name, value] of Object.entries(target[key] ?? {})) {
      const where = location.at(key).at(name);
      checkName('body', name, where);
      fields.push({
        ...compileField({ into: 'body', name }, value, where, scope),
        label: `${key}.${name}`,
      });
    }
  }
  for (const [name, { required }] of pattern?.params ?? []) {
    if (!required || Object.hasOwn(target.params ?? {}, name)) continue;
    location.fault(
      `missing route parameter ${quote(name)} of ${pattern?.text}. Add it to "params".`,
    );
  }
  warnOfProduct(fields, location);
  const { keepQuery = false, keepBody = false, early, follow, operation, document } = target;
  const list =
    target.forEach === undefined
      ? undefined
      : compileField({ into: 'forEach', name: '' }, target.forEach, location.at('forEach'), scope);
  const isSameRoute =
    pattern && scope.trigger && routeShape(pattern.text) === routeShape(scope.trigger.text);
  return {
    ...{
      route: pattern?.text,
      place: location.place,
      pattern,
      keepQuery,
      keepBody,
      follow,
      fields,
    },
    rows: compileRows(list, fields, location),
    spelling: keepQuery ? SEARCH : isSameRoute ? spellingOf(fields) : undefined,
    phase: early ? 'early' : 'late',
    method: methodOf(target, location),
    operation:
      operation === undefined ? undefined : compileOperation(operation, document, location),
  };
}
