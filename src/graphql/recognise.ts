// For the commands, which see a request without its route and so without `graphql()`.
import { isJsonObject } from '../http/exact-json.js';
import type { RequestBody } from '../http/request-body.js';
import { assertGraphQL } from './document.js';
import { classify, paramsOf, persistedHashOf, type Operation } from './request.js';

const DOCUMENT = /^\s*(#[^{]*\{|\{\s*[A-Za-z_.#]|(query|mutation|subscription|fragment)\b[^{]*\{)/;

function paramsIn(method: string, url: string, body: RequestBody | undefined) {
  try {
    return paramsOf(method, url, body);
  } catch {
    return [];
  }
}

/**
 * The operation of a request that looks like GraphQL. `persisted` has the documents seen so far, by
 * their hashes. Throws only if the `graphql` package is missing.
 */
export function recogniseOperation(
  { method, url }: { method: string; url: string },
  body: RequestBody | undefined,
  persisted: ReadonlyMap<string, string> = new Map(),
): Operation | undefined {
  if (method !== 'GET' && method !== 'POST') return undefined;
  const params = paramsIn(method, url, body);
  const all = [params].flat();
  const hasDocument = all.some(({ query }) => typeof query === 'string' && DOCUMENT.test(query));
  if (!hasDocument && !all.some((one) => persistedHashOf(one) ?? (body && one.operationName)))
    return undefined;
  if (hasDocument) assertGraphQL();
  let operation: Operation;
  try {
    operation = classify({ method, url }, params, persisted);
  } catch {
    return { method, url, type: 'unknown' };
  }
  if (operation.type !== 'unknown' || method !== 'GET' || hasDocument) return operation;
  // Only the server has the document, but it runs no mutation for a GET.
  const [{ operationName: name, variables } = {}] = all;
  if (typeof name !== 'string' || !/^\w+$/.test(name) || !all.some(persistedHashOf))
    return operation;
  return { ...operation, type: 'query', name, variables: isJsonObject(variables) ? variables : {} };
}
