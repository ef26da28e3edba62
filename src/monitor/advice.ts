import type { Unstorable } from '../events/reasons.js';

type Reason = Unstorable | 'not-a-target' | 'timeout';

export const HIDDEN_TARGET =
  'If a wrapper, a guard route or a function hides its target(), it is prefetched once a live request has reached it.';

/** For a header or a cookie that it would be wrong to ignore. */
export const SEND_THE_SAME =
  'Responses may depend on it, so have the client send the same value with the request before.';

const ADVICE: Record<Reason, [what: string, cure: string]> = {
  status: [
    'answers with a status that is not stored',
    'Check the URL that the rule builds, with "forefetch explain".',
  ],
  'content-type': ['is not text, JSON or XML', 'Take it out of the rules.'],
  'event-stream': ['is an event stream', 'Take it out of the rules.'],
  'too-large': ['is too large to store', 'Raise "maxSize".'],
  'set-cookie': [
    'sets a cookie in its handler',
    'Set the cookie in middleware before target(), and not when isPrefetch(req) is true.',
  ],
  'no-store': [
    'sends Cache-Control: no-store',
    'If the response may be kept for a moment, remove that header or set it before target().',
  ],
  'no-cache': [
    'is shared, but its Cache-Control or Expires gives it no lifetime',
    'If an older response will do, send a longer max-age, or give cache() a "lifetime" or target() a "ttl".',
  ],
  'early-answer': [
    'is answered by middleware behind its target, before the handler',
    'Put that middleware before target() or cache(), or give the route noCache().',
  ],
  'early-head': [
    'sends its headers before target() or cache() can answer',
    'Flush them in the handler, or put noCache() on the route.',
  ],
  'vary-star': ['sends Vary: *', 'If it varies only on headers, name them in place of the star.'],
  private: [
    'is shared, but sends Cache-Control: private',
    'Remove "shared". Remove the header instead only if everybody gets the same response.',
  ],
  'csp-nonce': ['holds its CSP nonce', 'Use cache() with the cspNonce replacer.'],
  'session-changed': [
    'changes the session',
    'Start what it adds in the login handler: call req.csrfToken() for csurf, and set req.session.flash ??= {} for connect-flash. Keep values that change on every request out of the session.',
  ],
  'cookie-changed': [
    'gives a cookie a new value',
    'If it is a CSRF secret, set it on the trigger’s route too. Otherwise do not set it when isPrefetch(req) is true.',
  ],
  credentials: [
    'is shared but has a user or a session, or finds its user only after target() or cache()',
    'Put target() or cache() after auth. Only if all users of a group get the same response, use shared: (req) => group.',
  ],
  incomplete: ['ends before its Content-Length', 'Send as many bytes as that header says.'],
  replacer: [
    'holds a token that a replacer cannot take out',
    'Write it unescaped, and only in the body.',
  ],
  errors: [
    'answers with GraphQL or tRPC errors',
    'Mend the query or its resolver: a failure is never stored.',
  ],
  tags: [
    'has over 5,000 tags, or no JSON with ids where "tagsFrom" looks',
    'Point "tagsFrom" at ids, or give the whole list one tag that every write to it drops.',
  ],
  writes: ['writes to the database', 'See the problem that names the statement.'],
  untracked: [
    'reads data that is too old, or whose changes cannot be followed just then',
    'Keep the lifetime of reuse below the route’s. Otherwise look for commits whose connection was lost, or for a handler that outlasts 10,000 queries.',
  ],
  refused: ['is refused by its own options', 'Check "when", "storeIf" and "lifetime".'],
  'not-a-target': [
    'is not behind target() or cache()',
    `If its handler only reads, add one; "forefetch check --app" finds these. ${HIDDEN_TARGET}`,
  ],
  timeout: ['times out', 'Raise "timeout", or use cache({ async }).'],
};

const UNAUTHORISED =
  'The prefetch lacks a credential or a session. After a token login, give the target a bearerToken header; keep sessions where workers can read them.';

/** What asks for a prefetch where no rule does. */
export type Source = 'hint' | 'learned' | 'warm' | 'refresh' | 'async';

export const sourceOf = (rule: string | undefined): Source | undefined =>
  /^\((hint|learned|warm|refresh|async)\)/.exec(rule ?? '')?.[1] as Source | undefined;

export const isGuess = (source: Source | undefined): boolean =>
  source === 'hint' || source === 'learned';

const UNWRAP = 'Take target() or cache() off its route.';
/** In place of the advice that speaks of a rule. */
const WITHOUT_RULE: Partial<Record<Reason, string>> = {
  status: 'If clients get another answer, see what the prefetch lacks.',
  'content-type': UNWRAP,
  'event-stream': UNWRAP,
};
const UNAUTHORISED_WITHOUT_RULE =
  'If the client is allowed there, the prefetch lacks a credential or a session.';

/** Why a target's response is not stored, as the rest of "this target …", and how to mend that. */
export function adviceFor(
  reason: string,
  status?: number,
  source?: Source,
): { what: string; cure: string } {
  const [what, usual] = ADVICE[reason as Reason] ?? [`fails (${reason})`, 'See the log.'];
  const cure = (source && WITHOUT_RULE[reason as Reason]) ?? usual;
  if (reason !== 'status' || !status) return { what, cure };
  const answers = `answers ${status}`;
  if (status === 401 || status === 403)
    return { what: answers, cure: source ? UNAUTHORISED_WITHOUT_RULE : UNAUTHORISED };
  if (status === 429)
    return { what: answers, cure: 'Have the rate limiter skip when isPrefetch(req) is true.' };
  return { what: answers, cure: status >= 500 ? 'See the error in the worker’s log.' : cure };
}
