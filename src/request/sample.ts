import type { OutgoingHttpHeaders } from 'node:http';
import { stringifyExact } from '../http/exact-json.js';
import type { RequestBody } from '../http/request-body.js';
import type { TriggerSample } from '../rules/index.js';
import { bodyOf } from './body.js';
import type { RequestState } from './state.js';

export interface Answer {
  status: number;
  headers: () => OutgoingHttpHeaders;
  body: TriggerSample['body'];
}

const NOT_YET: Answer = { status: 0, headers: () => ({}), body: { unavailable: 'no-body' } };

/** A GraphQL request reads the same whether it was a GET, a POST or a persisted query. */
function sentBodyOf(state: RequestState): RequestBody | undefined {
  const { name: operationName, document: query, variables } = state.operation ?? {};
  if (query === undefined) return bodyOf(state);
  return { type: 'application/json', text: stringifyExact({ operationName, query, variables }) };
}

const userOf = (state: RequestState): unknown =>
  state.field('user') ??
  state.field('auth') ??
  (state.field('session') as { user?: unknown } | null | undefined)?.user;

/** A request and its answer, as rules and learning read them. Without an answer: at its start. */
export function sampleOf(
  state: RequestState,
  route: string | undefined,
  answer = NOT_YET,
): TriggerSample {
  const { method, url, req, operation } = state;
  return {
    method,
    url,
    route,
    operation,
    isRead: isRead(state),
    headers: state.unwatched(() => ({ ...req.headers })),
    user: () => state.unwatched(() => userOf(state)),
    requestBody: req.body,
    sentBody: () => sentBodyOf(state),
    status: answer.status,
    responseHeader: (name) => answer.headers()[name.toLowerCase()],
    responseHeaders: answer.headers,
    body: answer.body,
  };
}

/** Of a client's request whose response has finished. */
export const answerOf = ({ res, trigger }: RequestState): Answer => ({
  status: res.statusCode,
  headers: () => res.getHeaders(),
  body: trigger?.tap?.plain ?? { unavailable: 'no-body' },
});

export function isRead({ method, declaredRead, isWrite }: RequestState): boolean {
  if (isWrite) return false;
  return (
    method === 'GET' ||
    method === 'HEAD' ||
    method === 'QUERY' ||
    (method === 'POST' && declaredRead)
  );
}
