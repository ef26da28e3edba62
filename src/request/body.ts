import { isJsonObject, stringifyExact } from '../http/exact-json.js';
import {
  hasPlainBody,
  isJsonType,
  MAX_REQUEST_BODY,
  RequestBodyTap,
  type RequestBody,
} from '../http/request-body.js';
import type { RequestState } from './state.js';

export const mayHaveBody = (method: string): boolean => method === 'POST' || method === 'QUERY';

/** Call before any body parser. */
export function tapBody(state: RequestState): void {
  if (!mayHaveBody(state.method) || state.bodyTap) return;
  state.unwatched(() => hasPlainBody(state.raw) && (state.bodyTap = new RequestBodyTap(state.raw)));
}

function losesNothing(value: unknown): boolean {
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return typeof value !== 'object' || value === null || Object.values(value).every(losesNothing);
}

/** For a parser that ran before `attach()`, as a serverless platform's does. */
function fromParsed({ req, received }: RequestState): RequestBody | undefined {
  const type = received['content-type'] ?? '';
  const { body } = req;
  const isPlain = (Array.isArray(body) || isJsonObject(body)) && !Buffer.isBuffer(body);
  if (!isJsonType(type) || !isPlain || !losesNothing(body)) return undefined;
  const text = stringifyExact(body);
  return text.length > MAX_REQUEST_BODY ? undefined : { type, text };
}

/** The body as it was sent, if all of it has been read and it is plain text within the limit. */
export function bodyOf(state: RequestState): RequestBody | undefined {
  const { bodyTap } = state;
  return bodyTap?.late ? fromParsed(state) : bodyTap?.body;
}

/** As `bodyOf`, also where the handler reads the body itself. */
export async function readBodyOf(state: RequestState): Promise<RequestBody | undefined> {
  await state.bodyTap?.readAhead();
  return bodyOf(state);
}
