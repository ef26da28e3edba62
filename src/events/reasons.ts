/** Why a response is not stored. */
export type Unstorable =
  | 'status'
  | 'content-type'
  | 'event-stream'
  | 'too-large'
  | 'set-cookie'
  | 'no-store'
  | 'no-cache'
  | 'vary-star'
  | 'private'
  | 'csp-nonce'
  | 'session-changed'
  | 'cookie-changed'
  | 'credentials'
  | 'replacer'
  | 'incomplete'
  | 'early-head'
  | 'early-answer'
  | 'errors'
  | 'tags'
  | 'writes'
  | 'untracked'
  | 'refused';

/** Why a rule made no request for a target. */
export type SkipReason =
  | 'condition'
  | 'missing-value'
  | 'no-body'
  | 'not-json'
  | 'too-large'
  | 'bad-value'
  | 'cross-origin'
  | 'max-targets'
  | 'strategy-failed';
