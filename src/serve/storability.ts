// The reasons not to store a response that need its request, or its whole body.
import type { LRUCache } from 'lru-cache';
import { holds, judgeResult, noncesOf } from '../entries/cacheability.js';
import { isIgnoredCookie } from '../entries/credentials.js';
import type { Problems } from '../events/problems.js';
import type { Unstorable } from '../events/reasons.js';
import { plainBody } from '../http/content-encoding.js';
import { cookieChanges, readCookies, type CookieChange } from '../http/cookies.js';
import { headerText, type ResponseHead } from '../http/response.js';
import type { Outcome } from '../jobs/run.js';
import type { Marked } from './replacers.js';
import { decision, type TargetRequest } from './target-request.js';

/** By key: why its response could lately not be stored. */
export type RecentlyUnstorable = LRUCache<string, { reason: string; status: number }>;

/** Next time, nobody waits for a response that is never stored. */
export function noteStorability(
  unstorable: RecentlyUnstorable,
  key: string,
  outcome: Outcome,
): void {
  const lasting = outcome.kind === 'uncacheable' && outcome.status < 500;
  if (lasting && outcome.reason !== 'incomplete' && outcome.reason !== 'untracked')
    unstorable.set(key, outcome);
  else if (outcome.kind === 'stored') unstorable.delete(key);
}

/** The cookies to which the response gives a value that the request did not have. */
function newCookies({ sender, state: { res, received } }: TargetRequest): CookieChange[] {
  // Whatever their domain: behind a proxy, the browser's host may not be the one seen here.
  const changes = cookieChanges(res.getHeader('set-cookie'), undefined, '/');
  if (changes.length === 0) return changes;
  const sent = new Map(readCookies(received.cookie));
  return changes.filter(
    ({ name, value }) =>
      value !== (sent.get(name) ?? null) && !isIgnoredCookie(name, sender.options),
  );
}

/** A client gets its new cookies, so they matter only if the body may depend on them. */
function dependsOn(body: Buffer, { name, value }: CookieChange, marked: Marked): boolean {
  if (/[cx]srf/i.test(name) && marked.texts.length === 0) return true;
  return (value ?? '').split(/%3A|[.:|]/).some((part) => part.length >= 8 && holds(body, part));
}

/** JSON-RPC's range of codes, which tRPC uses. It shows a failure where the Vary header is missing. */
const RPC_CODE = /"code":-32\d{3}\b/;

function hasFailedResult(text: string, isTrpc: boolean): boolean {
  if (!text.includes('"error":')) return false;
  try {
    return [JSON.parse(text) as unknown].flat().some((call) => {
      const { error } = Object(call) as { error?: unknown };
      return Boolean(error) && (isTrpc || RPC_CODE.test(JSON.stringify(error)));
    });
  } catch {
    return false;
  }
}

/**
 * tRPC answers 200 once it streams, or if `responseMeta` says so. In a stream, a line `[id, 1, …]` or
 * `[id, 2, …]` may stand for a failure.
 */
function isFailedCall(
  { state: { received } }: TargetRequest,
  head: ResponseHead,
  body: Buffer,
): boolean {
  const isTrpc = head.vary.includes('trpc-accept');
  if (!isTrpc && !body.includes('"code":-32')) return false;
  const text = plainBody(head, body).toString();
  if (!isTrpc || !/jsonl/.test(`${String(received['trpc-accept'])} ${received.accept}`))
    return hasFailedResult(text, isTrpc);
  return text === '' || /"error":|^(\{"json":)?\[\d+,[12],/m.test(text);
}

/** What is no text, or tells of a failure. */
export function judgeContent(
  target: TargetRequest,
  head: ResponseHead,
  body: Buffer,
): Unstorable | undefined {
  const { res, operation } = target.state;
  if (!res.getHeader('content-type') && body.includes(0)) return 'content-type';
  const failure = operation && judgeResult(head, plainBody(head, body));
  return failure ?? (isFailedCall(target, head, body) ? 'errors' : undefined);
}

/** What is meant for this request alone. `body` has had the replacers' texts cut out. */
export function judgeSecrets(
  target: TargetRequest,
  head: ResponseHead,
  body: Buffer,
  marked: Marked,
): Unstorable | undefined {
  const { policy, state } = target;
  const { res, run } = state;
  const header = (name: string) => headerText(res.getHeader(name));
  const isOpaque = head.vary.includes('accept-encoding');
  if (noncesOf(header).some((nonce) => isOpaque || holds(body, nonce))) return 'csp-nonce';
  if (marked.secrets.length > 0) {
    const headers = JSON.stringify([head.set, head.appended]);
    const left = (text: string) => holds(body, text) || headers.includes(text);
    if (isOpaque || marked.secrets.some(left)) return 'replacer';
  }

  // Refreshing, warming and `async` stand for a live fill, and are judged as one.
  const isPrefetch = run !== undefined && (run.request.guess === true || !policy.caching);
  const changed = newCookies(target).some((one) => isPrefetch || dependsOn(body, one, marked));
  return changed ? 'cookie-changed' : undefined;
}

const ABOUT_ONE_RUN: readonly Unstorable[] = [
  'incomplete',
  'refused',
  'errors',
  'untracked',
  'replacer',
  'session-changed',
  'cookie-changed',
];

/** True if a response that was not stored, such as a 404, shows that the old entry is wrong now. */
export const outdates = (reason: Unstorable, status: number): boolean =>
  status < 500 && status !== 408 && status !== 429 && !ABOUT_ONE_RUN.includes(reason);

export function isWanted({ policy, state }: TargetRequest, body: Buffer): boolean {
  const { storeIf } = policy;
  return !storeIf || decision(storeIf(state.req, state.reply, body), 'storeIf');
}

/** For a request that was nobody's at the target, and is someone's now. */
export function warnOfLateAuth(problems: Problems, { policy, route }: TargetRequest): void {
  const call = policy.caching ? 'cache()' : 'target()';
  problems.raise(`late auth ${route}`, {
    code: 'late-auth',
    level: 'error',
    route,
    message: `${route} is not cached, because its user is found only after ${call} has run.`,
    cure: `Put ${call} after auth: what follows it does not run on a hit.`,
  });
}
