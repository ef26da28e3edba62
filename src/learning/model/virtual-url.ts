// The model knows URLs. A read with a body, or a GraphQL operation, is written as one, so that all
// that the model can learn of a query's values it also learns of a body's:
//   POST /search {"q":"tea","page":2}     /search/~POST?s.q=tea&n.page=2
//   query Order, variables {"id":"7"}     /graphql/~query/Order?s.id=7
// A key starts with its value's type: (s)tring, (n)umber, other (j)SON, or the URL's own (q)uery.
import {
  ExactNumber,
  isJsonObject,
  parseExact,
  setPath,
  stringifyExact,
} from '../../http/exact-json.js';
import { isJsonType } from '../../http/request-body.js';
import { canonicalUrl, pathOf } from '../../http/url.js';
import type { TriggerSample } from '../../rules/index.js';
import { isSecretName } from './secrets.js';

const MARK = /\/~(POST|QUERY|(query|mutation)\/(\w+))$/;
const PLAIN_KEY = /^[A-Za-z_$][\w$-]{0,63}$/;
const NESTED = /^[snj]\.[^=]*\.\D/;
const MAX_VALUES = 32;

type Request = Pick<TriggerSample, 'method' | 'url' | 'operation' | 'isRead' | 'sentBody'>;

/** What a virtual URL stands for. `json` is the body, or the operation's variables. */
export interface RealRequest {
  /** Undefined for a GET, and for a GraphQL query, which goes the way that the client's do. */
  method?: string;
  url: string;
  operation?: string;
  json?: string;
}

/** False if a value cannot be written, or must not be kept. */
function flatten(value: unknown, path: string, pairs: string[]): boolean {
  const members = isJsonObject(value) || Array.isArray(value) ? Object.entries(value) : [];
  if (members.length === 0 && path !== '') {
    const type =
      typeof value === 'string'
        ? 's'
        : typeof value === 'number' || value instanceof ExactNumber
          ? 'n'
          : 'j';
    const text = type === 's' ? (value as string) : stringifyExact(value);
    return (
      !/\p{Surrogate}/u.test(text) &&
      pairs.push(`${type}${path}=${encodeURIComponent(text)}`) <= MAX_VALUES
    );
  }
  const isPlain = (key: string) =>
    Array.isArray(value) || (PLAIN_KEY.test(key) && !isSecretName(key));
  return (
    path.length < 200 &&
    members.every(([key, one]) => isPlain(key) && flatten(one, `${path}.${key}`, pairs))
  );
}

/** As `canonicalUrl`, but a body's members, and those inside a variable, keep their order: it is content. */
export function modelUrl(url: string): string {
  const path = pathOf(url);
  const virtual = splitVirtual(path);
  const pairs = virtual
    ? url
        .slice(path.length + 1)
        .split('&')
        .filter(Boolean)
    : [];
  const isOrdered = virtual?.method ? pairs.length > 0 : pairs.some((pair) => NESTED.test(pair));
  if (!isOrdered) return canonicalUrl(url);
  return `${canonicalUrl(path)}?${pairs.map((pair) => canonicalUrl(`?${pair}`).slice(1)).join('&')}`;
}

function compose(url: string, mark: string, values: unknown): string | undefined {
  const path = pathOf(url);
  const pairs = url
    .slice(path.length + 1)
    .split('&')
    .flatMap((pair) => (pair ? `q.${pair}` : []));
  if (!isJsonObject(values) || !flatten(values, '', pairs)) return undefined;
  return modelUrl(`${path}/~${mark}?${pairs.join('&')}`);
}

/** A request as the model counts it: every read is a GET. Undefined for one that it cannot hold. */
export function toVirtual({
  method,
  url,
  operation,
  isRead,
  sentBody,
}: Request): { method: string; url: string } | undefined {
  const asRead = (virtual: string | undefined) =>
    virtual === undefined ? undefined : { method: 'GET', url: virtual };
  if (operation && operation.type !== 'none') {
    const { name, type, variables } = operation;
    if (name === undefined)
      return type === 'query' ? undefined : { method: 'POST', url: pathOf(url) };
    if (type === 'query') {
      const byName = Object.entries(variables ?? {}).sort(([a], [b]) => (a < b ? -1 : 1));
      const sorted = isJsonObject(variables) ? Object.fromEntries(byName) : undefined;
      return asRead(compose(operation.url, `query/${name}`, sorted));
    }
    return { method: 'POST', url: `${pathOf(url)}/~mutation/${name}` };
  }
  if (method === 'GET' || !isRead)
    return MARK.test(pathOf(url)) ? undefined : { method, url: canonicalUrl(url) };
  try {
    const body = sentBody?.();
    return body && isJsonType(body.type)
      ? asRead(compose(url, method, parseExact(body.text)))
      : undefined;
  } catch {
    return undefined;
  }
}

/** Splits a virtual URL's path into the real one and the rest. Undefined for an ordinary path. */
export function splitVirtual(path: string) {
  const [suffix, method, type, operation] = MARK.exec(path) ?? [];
  if (suffix === undefined) return undefined;
  return {
    path: path.slice(0, -suffix.length),
    suffix,
    method: type ? undefined : method,
    type,
    operation,
  };
}

/** Undefined if its values do not fit their types. */
export function fromVirtual(url: string): RealRequest | undefined {
  const virtual = splitVirtual(pathOf(url));
  if (!virtual) return { url };
  if (virtual.type === 'mutation') return undefined;
  const [root, query] = [{}, [] as string[]];
  try {
    for (const pair of url
      .slice(pathOf(url).length + 1)
      .split('&')
      .filter(Boolean)) {
      const [, type, path = '', text = ''] = /^(\w)\.([^=]*)=?(.*)$/s.exec(pair) ?? [];
      const value = decodeURIComponent(text);
      if (type === 'q') query.push(pair.slice(2));
      else if (type === 'n' && !/^-?\d/.test(value)) return undefined;
      else
        setPath(
          root,
          decodeURIComponent(path).split('.'),
          type === 's' ? value : parseExact(value),
        );
    }
  } catch {
    return undefined;
  }
  const { path, method, operation } = virtual;
  return {
    method,
    operation,
    url: query.length > 0 ? `${path}?${query.join('&')}` : path,
    json: stringifyExact(root),
  };
}
