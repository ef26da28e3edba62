// GraphQL over HTTP: reading a request's parameters, and writing them.
import { hash } from 'node:crypto';
import { isJsonObject, parseExact, stringifyExact } from '../http/exact-json.js';
import { isJsonType, type RequestBody } from '../http/request-body.js';
import { pathOf } from '../http/url.js';
import { parseDocument, selectOperation, type OperationType } from './document.js';

const NAMES = ['query', 'operationName', 'variables', 'extensions'];
/** These name a document that only the server has, and may run in place of the one that is sent. */
const STORED_IDS = ['id', 'documentId', 'doc_id', 'queryId'];

/** Apollo's clients repeat the operation's name in this header. */
export const NAME_HEADER = 'x-apollo-operation-name';

type Params = Record<string, unknown>;

/** How a client sends its queries, apart from what they ask. */
export interface Transport {
  method: string;
  /** As JSON, without a persisted query's hash. */
  extensions?: string | undefined;
}

export interface Operation extends Transport {
  /** `none`: the request has no GraphQL parameters, as when a browser opens GraphiQL. */
  type: OperationType | 'unknown' | 'none';
  /** A batch has none. */
  name?: string | undefined;
  document?: string;
  variables?: Record<string, unknown>;
  /** The hash under which the client has the server keep this document. */
  persistedAs?: string | undefined;
  /** The request's URL without GraphQL's parameters. */
  url: string;
  /** For a query: all that decides its result. */
  key?: string;
  isBatch?: boolean;
  /** An `id` or `__typename` in its result may be an alias of another field. */
  masksIds?: boolean;
  /** The route of the `graphql()` that read it. */
  endpoint?: string | undefined;
  /** `graphql()` has a list of the queries that may be prefetched, and this one is not on it. */
  unlisted?: boolean;
  /** Something after `graphql()` has set `no-store`. It may be Apollo Server's default. */
  setsNoStore?: boolean;
}

/** Throws if they are malformed or ambiguous. A list is a batch. */
export function paramsOf(
  method: string,
  url: string,
  body: RequestBody | undefined,
): Params | Params[] {
  const search = new URLSearchParams(url.slice(pathOf(url).length));
  const inUrl: Params = {};
  for (const name of [...NAMES, ...STORED_IDS].filter((one) => search.has(one))) {
    const [text = '', ...more] = search.getAll(name);
    if (more.length > 0) throw new Error('a parameter is repeated');
    inUrl[name] = name === 'variables' || name === 'extensions' ? parseExact(text || 'null') : text;
  }
  if (method === 'GET' || method === 'HEAD') return inUrl;
  if (!body) throw new Error('the body cannot be read');
  const sent = isJsonType(body.type)
    ? parseExact(body.text)
    : /^application\/graphql\b(?!-)/i.test(body.type) && { query: body.text };
  const all = [sent].flat();
  // Servers differ on whether the URL or the body wins.
  const agrees = (one: Params) =>
    Object.entries(inUrl).every(([name, value]) => one[name] === value);
  if (all.length === 0 || !all.every((one) => isJsonObject(one) && agrees(one)))
    throw new Error('the body is no request');
  return sent as Params | Params[];
}

export function persistedHashOf({ extensions }: Params): string | undefined {
  const { persistedQuery } = Object(extensions) as Params;
  if (persistedQuery === undefined || persistedQuery === null) return undefined;
  return String((Object(persistedQuery) as Params).sha256Hash);
}

function withoutParams(url: string): string {
  const path = pathOf(url);
  const rest = url
    .slice(path.length + 1)
    .split('&')
    .filter((pair) => pair && !NAMES.includes(pair.replace(/=.*/s, '')));
  return rest.length > 0 ? `${path}?${rest.join('&')}` : path;
}

const textOrNone = (value: Params) =>
  Object.keys(value).length > 0 ? stringifyExact(value) : undefined;

/** A server finds these members by name. Deeper down, a JSON scalar keeps its order for a resolver. */
const byName = (members: Params) =>
  Object.fromEntries(Object.entries(members).sort(([a], [b]) => (a < b ? -1 : 1)));

function classifyOne(params: Params, persisted: ReadonlyMap<string, string | undefined>) {
  const { query, operationName, variables = null, extensions = null, ...others } = params;
  const persistedAs = persistedHashOf(params);
  const document = query ?? persisted.get(persistedAs ?? '');
  if (typeof document !== 'string' || STORED_IDS.some((name) => name in others)) return undefined;
  if (persistedAs !== undefined && persistedAs !== hash('sha256', document)) return undefined;
  if (![variables, extensions].every((one) => one === null || isJsonObject(one))) return undefined;
  if (typeof (operationName ?? '') !== 'string') return undefined;
  const parsed = parseDocument(document);
  const operation = selectOperation(parsed, (operationName as string | null) || undefined);
  if (!operation) return undefined;

  const { persistedQuery: _hash, ...sent } = Object(extensions) as Params;
  const { clientLibrary: _library, ...telling } = sent;
  const given = Object(variables) as Params;
  // Some servers take an empty name for none, and graphql-js refuses it.
  const name = operationName === '' ? '' : operation.name;
  const key = stringifyExact([parsed.canonical, name, ...[given, telling, others].map(byName)]);
  return {
    ...operation,
    document,
    persistedAs,
    masksIds: parsed.masksIds,
    variables: given,
    extensions: textOrNone(sent),
    key,
  };
}

/** `persisted` has the documents that are known for the hashes in `params`. Throws for a bad document. */
export function classify(
  { method, url }: { method: string; url: string },
  params: Params | Params[],
  persisted: ReadonlyMap<string, string | undefined>,
): Operation {
  const about = { method, url: withoutParams(url) };
  if (!Array.isArray(params)) {
    if (method === 'GET' && Object.keys(params).length === 0) return { ...about, type: 'none' };
    return { ...about, ...(classifyOne(params, persisted) ?? { type: 'unknown' }) };
  }
  const batch = params.map((one) => classifyOne(one, persisted));
  const whole = { ...about, isBatch: true, masksIds: batch.some((one) => one?.masksIds) };
  if (!batch.every((one) => one?.type === 'query')) return { ...whole, type: 'unknown' };
  return { ...whole, type: 'query', key: `batch ${JSON.stringify(batch.map((one) => one?.key))}` };
}

/** The request that runs a query. `variables` is JSON. */
export function requestFor(
  url: string,
  { name, document, variables }: { name: string; document: string; variables: string },
  { method, extensions }: Transport,
): { method: string; url: string; body?: RequestBody } {
  if (method === 'GET') {
    const params = {
      query: document,
      operationName: name,
      variables,
      ...(extensions && { extensions }),
    };
    return {
      method,
      url: `${url}${url.includes('?') ? '&' : '?'}${String(new URLSearchParams(params))}`,
    };
  }
  const head = JSON.stringify({ operationName: name, query: document }).slice(0, -1);
  const text = `${head},"variables":${variables}${extensions ? `,"extensions":${extensions}` : ''}}`;
  return { method, url, body: { type: 'application/json', text } };
}

/** GraphQL answers 200 when it fails. What is not a result at all counts as a failure. */
export function hasErrors(body: Buffer): boolean {
  if (body[0] === 0x7b && !body.includes('"errors"') && body.includes('"data"')) return false;
  try {
    return [JSON.parse(body.toString()) as unknown].flat().some((result) => {
      const { data, errors = [] } = Object(result) as { data?: unknown; errors?: unknown[] | null };
      return data === undefined || (errors !== null && errors.length !== 0);
    });
  } catch {
    return true;
  }
}
