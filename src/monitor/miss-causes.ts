import { pathOf } from '../http/url.js';
import { adviceFor, SEND_THE_SAME, sourceOf, type Source } from './advice.js';
import type { Rule, Rulebook } from '../rules/index.js';
import type { Attempt, Found } from './recent-jobs.js';
import { differences, type KeyParts } from '../entries/key-parts.js';
import { describeName } from '../entries/credentials.js';
import { QUERY_ORDER } from '../entries/variant.js';
import { choosesResponse, isLogin, isNamedLikeCredential, isTrackingKey } from './ignorable.js';

export interface Cause {
  reason: string;
  detail: string;
}

/** Each reason of a miss in a few words. A process of a later release may report others. */
export const MISS_WORDS: Readonly<Record<string, string>> = {
  // It may also have expired, if another process stored it.
  absent: 'nothing was stored for it',
  expired: 'the entry had expired',
  used: 'the entry had been used already',
  invalidated: 'a write or a clearing dropped the entry',
  vary: 'the entry was for another header or cookie',
  pending: 'a worker was still making the response',
  running: 'the handler was running for another request',
  released: 'the run that it waited for stored nothing',
  replacer: 'a token could not be put into the entry',
  'session-changed': 'middleware changed the session',
  damaged: 'the entry was damaged',
  'newer-format': 'a later release stored the entry',
  'store-unavailable': 'the store could not be reached',
  error: 'the lookup failed',
  // Only with `debug`.
  'no-rule': 'nothing predicts this request',
  'not-triggered': 'its rule did not fire for this client',
  'not-predicted': 'other URLs were predicted',
  queued: 'its prefetch had not started',
  skipped: 'its prefetch was skipped',
  dropped: 'its prefetch was dropped',
  failed: 'its prefetch failed',
  'not-storable': 'the response could not be stored',
  evicted: 'the store had no room to keep the entry',
  differs: 'its prefetch was for a slightly different request',
};

const SENTENCES: Record<string, string> = {
  queued: 'its prefetch was still queued. If that is common, add workers.',
  expired:
    'the entry expired. If an older response will do, raise "ttl", or the "lifetime" of cache().',
  used: 'the entry was already used. target() serves it once. If the same response may be served again, use cache().',
  invalidated:
    'the entry was invalidated by a write, by a tracked write to the database, or by invalidate(). Mark a POST that changes nothing with readOnly().',
  evicted: 'the entry was stored but is gone. Give the store more memory.',
  released: 'the run that it waited for gave nothing that could be stored.',
  running: 'another run of the handler is under way, and it did not wait for that.',
  'session-changed': 'middleware took something out of the session, which the handler may show.',
  damaged: 'the entry was damaged, and has been removed.',
  'newer-format': 'the entry was stored by a later version.',
  pending: 'a worker is making the response, or failed to.',
};

export const plainCause = (reason: string): Cause => ({
  reason,
  detail: SENTENCES[reason] ?? reason,
});

const MENDS: Record<string, string> = {
  cookie:
    'Only if it is no credential and changes no response of any route, list it in "ignoreCookies". If no middleware reads cookies, you can instead name the credentials in "sessionCookies".',
  query: 'If clients always send it, give the target "keepQuery" or "query".',
  header: 'Send it with the trigger too, or set it in the target’s "headers".',
  'header authorization': 'After a login, give the target "headers" with the bearerToken strategy.',
  session:
    'Something changed the session after the prefetch ran. Make that change before the trigger answers, or keep it out of the session.',
  user: 'Check "identify", and that auth runs in the worker as it does here.',
  routing: 'The two met different routes: check their constraints, and any rewriting of the URL.',
  group:
    'If the response depends on nothing more, have shared() read only what a prefetch has too, such as the user.',
  'key()':
    'If the response depends on nothing more, have key() read only what a prefetch has too, such as the user.',
  protocol: 'Have your proxy send the same X-Forwarded-Proto with every request.',
  body: 'Give the target the "body" or "variables" that the client sends, and no "document".',
  method: 'Give the target the "method" that the client uses.',
};

/** In place of the mends that only a rule's target offers. */
const MENDS_WITHOUT_RULE: Record<string, string> = {
  header: 'Send it with every request, hints included.',
  'header authorization': 'A prefetch has the credentials of the request that started it.',
  body: 'Only the very request that was prefetched can be answered.',
  method: 'Only the very request that was prefetched can be answered.',
};

const TRACKING = 'Only if it changes nothing in the response, list it in "ignoreQuery" of cache().';

function notStorable(reason: string, status: number | undefined, source?: Source): Cause {
  const { what, cure } = adviceFor(reason, status, source);
  return { reason: 'not-storable', detail: `not storable (${reason}): it ${what}. ${cure}` };
}

const differsIn = (what: string): Cause => ({
  reason: 'differs',
  detail: `a prefetch exists that differs in ${what}`,
});

/** An entry has this request's key, but another value of something that the app read. */
export function varies(name: string): Cause {
  const option = name.startsWith('cookie ') ? 'ignoreCookies' : 'ignoreHeaders';
  const mend =
    choosesResponse(name) || isNamedLikeCredential(name)
      ? SEND_THE_SAME
      : `Only if it is no credential and changes no response of any route, list it in "${option}".`;
  return differsIn(
    name === QUERY_ORDER
      ? 'the order of its query keys, which the handler went through. Send them in one order.'
      : `${describeName(name)}, which the app reads or names in its "vary" header. ${mend}`,
  );
}

const isQuery = (part: string) => part.startsWith('query ');
const isTracking = (part: string) => isQuery(part) && isTrackingKey(part.slice(6));

function mendFor(part: string, source: Source | undefined): string | undefined {
  if (isTracking(part)) return TRACKING;
  if (part.startsWith('cookie ') && choosesResponse(part)) return SEND_THE_SAME;
  const mends = source ? { ...MENDS, ...MENDS_WITHOUT_RULE } : MENDS;
  return mends[part] ?? mends[part.replace(/ .*/s, '')];
}

/** An entry has a key that differs in these parts. */
function otherKey(names: string[], source: Source | undefined): Cause {
  const parts = names.slice(0, 5).map((name) => {
    const [, kind, key] = /^(\w+) (.*)/s.exec(name) ?? [];
    return kind ? `${kind === 'query' ? 'query key' : kind} "${key?.slice(0, 60)}"` : `its ${name}`;
  });
  // A mend names no part, so it has to be safe for all that are listed.
  const mends = names.map((name) => mendFor(name, source));
  const ignores = (mend: string | undefined) => mend === TRACKING || mend === MENDS.cookie;
  const follows = (index: number) => ['user', 'session'].includes(names[index] ?? '');
  const mend = mends.find((one, index) => !ignores(one) && !follows(index)) ?? mends[0];
  return differsIn(`${parts.join(', ')}. ${mend}`);
}

/** A request for which the store had nothing. */
export interface Case {
  /** Canonical. */
  url: string;
  /** The name of its GraphQL operation. */
  operation: string | undefined;
  traits: KeyParts;
  caching: boolean;
  /** Whether "sessionCookies" is set. */
  cookiesAreNamed: boolean;
  /** Why its key's last response was not stored, if that is likely to last. */
  refused: { reason: string; status: number } | undefined;
  jobs: Found[];
  fate: { fate: string; at: number } | undefined;
  now: number;
  deadline: number;
  rules: Rulebook;
}

function fromOutcome({ outcome, rule }: Attempt, { fate, now }: Case): Cause | undefined {
  if (!outcome || (outcome.kind === 'dropped' && outcome.reason === 'overtaken'))
    return plainCause('queued');
  switch (outcome.kind) {
    case 'stored':
      if (fate && fate.at >= outcome.storedAt) return plainCause(fate.fate);
      return plainCause(now >= outcome.expiresAt ? 'expired' : 'evicted');
    case 'uncacheable':
      return notStorable(outcome.reason, outcome.status, sourceOf(rule));
    case 'skipped':
      if (outcome.reason.startsWith('already-')) return undefined;
      return {
        reason: 'skipped',
        detail: `its prefetch was skipped: ${outcome.detail ?? outcome.reason}.`,
      };
    default:
      if (outcome.reason === 'invalidated') return plainCause('invalidated');
      return {
        reason: outcome.kind,
        detail: `its prefetch ${outcome.kind === 'failed' ? '' : 'was '}${outcome.kind} (${outcome.reason}).`,
      };
  }
}

const targetsAt = (rule: Rule | undefined, { url, operation }: Case): number[] =>
  (rule?.targets ?? []).flatMap((target, index) => {
    const isOther = target.operation && target.operation.name !== operation;
    return !isOther && target.pattern?.match(pathOf(url)) ? index : [];
  });

/** A job that was for this very request, or may be. */
function fromJob(job: Found, asked: Case): Cause | undefined {
  const { url, traits, rules, now, deadline } = asked;
  const path = pathOf(url);
  for (const attempt of job.plan?.attempts ?? []) {
    const same = attempt.traits
      ? pathOf(attempt.url) === path && differences(attempt.traits, traits).length === 0
      : job.own && attempt.url === url;
    const cause = same && fromOutcome(attempt, asked);
    if (cause) return cause;
  }
  if (!job.own || job.plan) return undefined;
  const leads = (rule: Rule | undefined) =>
    rule?.targets.some(({ pattern }) => !pattern || pattern.match(path));
  if (job.rules.length > 0 && !job.rules.some((id) => leads(rules.get(id)))) return undefined;
  if (now < job.at + deadline) return plainCause('queued');
  return {
    reason: 'dropped',
    detail: 'no worker took its job within "deadline". Is a worker running?',
  };
}

/** The parts in which a prefetch differs. None if it was for another page or another login. */
function slipsOf({ rule, traits: its }: Attempt, { traits, cookiesAreNamed }: Case): string[] {
  if (!its) return [];
  const names = differences(its, traits);
  const bare = (part: string) => part.replace(/^header /, '');
  const steady = Object.keys(traits)
    .filter((part) => !names.includes(part) && !isQuery(part))
    .map(bare)
    .filter(
      (name) =>
        name.startsWith('cookie ') ||
        (name !== 'user' && name !== 'session' && isNamedLikeCredential(name)),
    );
  const isSomeone = [its, traits].some(({ user, session }) => user ?? session);
  const isOther = (part: string) => {
    // Only a rule can be given a key that it left out.
    if (isQuery(part)) return !isTracking(part) && (part in its || sourceOf(rule) !== undefined);
    if (part === 'user') return part in its && part in traits;
    // A rule can also be given a header that it lacks, such as the token of a login.
    const counts = part.startsWith('cookie ') || (part.startsWith('header ') && part in its);
    return counts && isLogin(bare(part), { steady, isSomeone, cookiesAreNamed });
  };
  const followsCookie =
    names.some((part) => part.startsWith('cookie ')) &&
    (names.includes('user') || names.includes('session'));
  return followsCookie || names.some(isOther) ? [] : names;
}

/** The client's own prefetch that was meant for this request, and came closest. */
function nearest(asked: Case): Cause | undefined {
  const { jobs, url, now } = asked;
  const waits = ({ outcome, url: other }: Attempt) =>
    pathOf(other) === pathOf(url) && outcome?.kind === 'stored' && now < outcome.expiresAt;
  const [fewest] = jobs
    .flatMap(({ own, plan }) => (own && plan?.attempts.filter(waits)) || [])
    .map((attempt) => ({ rule: attempt.rule, names: slipsOf(attempt, asked) }))
    .filter(({ names }) => names.length > 0)
    .sort((a, b) => a.names.length - b.names.length);
  return fewest && otherKey(fewest.names, sourceOf(fewest.rule));
}

const unpredicted = (reason: string, why: string): Cause => ({
  reason,
  detail: `nothing predicts this request: ${why}`,
});

function fromRules(asked: Case): Cause {
  const { jobs, rules, caching } = asked;
  const own = jobs.filter((job) => job.own);
  const skip = own
    .flatMap(({ plan }) => plan?.skips ?? [])
    .find(({ rule, target }) => targetsAt(rules.get(rule), asked).includes(target));
  if (skip)
    return {
      reason: 'skipped',
      detail: `the rule "${skip.rule}" skipped this target: ${skip.detail}.`,
    };

  const leading = rules.rules.filter((rule) => targetsAt(rule, asked).length > 0);
  const fired = leading.find(({ id }) => own.some((job) => job.rules.includes(id)));
  if (fired)
    return unpredicted('not-predicted', `the rule "${fired.id}" fired, but chose other URLs.`);
  const [rule] = leading;
  if (rule) {
    const why = `the rule "${rule.id}" leads here from ${rule.method} ${rule.route}, which has not triggered it for this client. If it was requested, check that it has trigger().`;
    return unpredicted('not-triggered', why);
  }
  const guessed = own.some((job) => job.rules.length === 0);
  return unpredicted(
    caching ? 'absent' : 'no-rule',
    guessed ? 'no hint named it, and learning did not choose it.' : 'no rule leads here.',
  );
}

export function causeOf(asked: Case): Cause {
  if (asked.refused) {
    const last = asked.jobs
      .flatMap(({ plan }) => plan?.attempts ?? [])
      .find(({ url }) => url === asked.url);
    return notStorable(asked.refused.reason, asked.refused.status, sourceOf(last?.rule));
  }
  for (const job of asked.jobs) {
    const cause = fromJob(job, asked);
    if (cause) return cause;
  }
  if (asked.caching && asked.fate)
    return plainCause(asked.fate.fate === 'used' ? 'expired' : asked.fate.fate);
  return nearest(asked) ?? fromRules(asked);
}
