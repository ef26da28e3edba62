import type { Unstorable } from '../events/reasons.js';
import { mentions } from '../http/cache-control.js';
import { ownHeader, type ResponseHead } from '../http/response.js';
import { hasErrors } from '../graphql/request.js';
import { isFromApollo } from '../graphql/results.js';

const REDIRECTS = [301, 302, 308];
/** Not done yet, a part, and several results of which some have failed. */
const UNFINISHED = [202, 206, 207];
const TEXTUAL = /^(text\/|[\w.-]+\/([\w.+-]*\+|x-|x-nd|nd)?(json|xml)\s*(;|$))/;

/** Why a response cannot be stored, as far as its head tells. `header` reads the whole response. */
export function judgeHead(
  head: ResponseHead,
  header: (name: string) => string,
  limits: { maxSize: number; shared: boolean; statuses: readonly number[]; isGraphQL: boolean },
): Unstorable | undefined {
  const { status } = head;
  const usual =
    (status >= 200 && status < 300 && !UNFINISHED.includes(status)) || REDIRECTS.includes(status);
  const type = header('content-type').toLowerCase();
  if (type.startsWith('text/event-stream')) return 'event-stream';
  if (type !== '' && !TEXTUAL.test(type)) return 'content-type';
  if (Number(header('content-length')) > limits.maxSize) return 'too-large';
  if (ownHeader(head, 'set-cookie') !== undefined) return 'set-cookie';
  // Trailers are not kept, and Node refuses to announce them beside a Content-Length.
  if (header('trailer') !== '') return 'incomplete';
  if (head.vary.includes('*')) return 'vary-star';
  if (limits.shared && mentions(header('cache-control'), 'private')) return 'private';
  if (!usual && !limits.statuses.includes(status)) return 'status';
  const control = ownHeader(head, 'cache-control') ?? '';
  const mayBeDefault = limits.isGraphQL && !limits.shared && control === 'no-store';
  return mentions(control, 'no-store') && !mayBeDefault ? 'no-store' : undefined;
}

/**
 * Why a GraphQL result cannot be stored. Apollo Server sends a bare `no-store` with every result that
 * has no cache hint, so there it says nothing of this one. `graphql()` notices one that the app has set.
 */
export function judgeResult(head: ResponseHead, body: Buffer): Unstorable | undefined {
  if (hasErrors(body)) return 'errors';
  const isOwnChoice = ownHeader(head, 'cache-control') === 'no-store' && !isFromApollo(body);
  return isOwnChoice ? 'no-store' : undefined;
}

/** The nonces that a response's Content-Security-Policy allows. */
export function noncesOf(header: (name: string) => string): string[] {
  const policy = `${header('content-security-policy')} ${header('content-security-policy-report-only')}`;
  if (policy === ' ') return [];
  return Array.from(policy.matchAll(/'nonce-([^']+)'/gi), (match) => match[1] as string);
}

/** True when `body` holds `text`, as it is or as a template or JSON encoder would escape it. */
export function holds(body: Buffer, text: string): boolean {
  if (body.includes(text)) return true;
  // Escaping leaves letters and digits alone; a long run of them is as telling as the whole.
  const [longest = ''] = text.split(/[^a-z\d]+/i).sort((a, b) => b.length - a.length);
  return longest !== text && longest.length >= 6 && body.includes(longest);
}
