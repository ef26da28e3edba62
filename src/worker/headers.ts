import { applyChanges, cookieHeader, readCookies } from '../http/cookies.js';
import {
  isCredentialCookie,
  isCredentialHeader,
  isIgnoredCookie,
  type NameOptions,
} from '../entries/credentials.js';
import { NAME_HEADER } from '../graphql/request.js';
import { pathOf } from '../http/url.js';
import type { Destination, PrefetchRequest } from '../jobs/run.js';

const ID_HEADER = 'x-apollo-operation-id';
const TYPE_HEADER = 'x-apollo-operation-type';

/** The headers of a prefetch: the trigger's and the rule's, less the credentials if it is public. */
export function headersFor(
  request: PrefetchRequest,
  { isPublic }: Pick<Destination, 'isPublic'>,
  options: NameOptions & { header: string },
): Record<string, string> {
  const headers: Record<string, string> = {};
  const all = Object.assign(
    {},
    inherited(request),
    bodyHeaders(request, isPublic),
    request.headers,
  );
  for (const name in all) {
    if (name === 'cookie' || (isPublic && isCredentialHeader(name))) continue;
    headers[name] = all[name] as string;
  }
  const isPlain = (name: string) =>
    !isCredentialCookie(name, options) && !isIgnoredCookie(name, options);
  const cookie = cookieHeader(cookiesFor(request).filter(([name]) => !isPublic || isPlain(name)));
  if (cookie) headers.cookie = cookie;
  headers[options.header.toLowerCase()] = 'auto';
  headers['sec-purpose'] = 'prefetch';
  return headers;
}

/** Apollo's clients describe each operation in headers, which are not true of the next request. */
function inherited({ caller, guess, operation }: PrefetchRequest): Record<string, string> {
  if (!guess) return caller.headers;
  const { [NAME_HEADER]: _name, [ID_HEADER]: _id, [TYPE_HEADER]: type, ...rest } = caller.headers;
  return operation && type ? { ...rest, [TYPE_HEADER]: 'query' } : rest;
}

/** What a client adds when it sends a body, or a GraphQL query by GET. */
function bodyHeaders({ caller, body, operation, guess }: PrefetchRequest, isPublic: boolean) {
  if (!body && !operation && guess) return undefined;
  const headers = { ...caller.forBody };
  if (isPublic)
    for (const name in headers) if (/[cx]srf|verification/.test(name)) delete headers[name];
  if (!body) {
    delete headers.origin;
    return headers;
  }
  // A browser names its origin in every POST. Node's fetch does not, though it sends Sec-Fetch-Mode.
  if (!caller.headers.origin && caller.headers['sec-fetch-site']) headers.origin = caller.origin;
  return {
    ...headers,
    'content-type': body.type,
    'content-length': String(Buffer.byteLength(body.text)),
  };
}

function cookiesFor(request: PrefetchRequest) {
  const { caller, cookies = {} } = request;
  const fromRule = Object.entries(cookies).map(([name, value]) => ({ name, value, path: '/' }));
  return applyChanges(
    readCookies(request.headers?.cookie ?? caller.headers.cookie),
    [...caller.cookieChanges, ...fromRule],
    pathOf(request.url),
  );
}
