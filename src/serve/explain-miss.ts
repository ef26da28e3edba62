// With `debug`: why a request missed.
import type { Claimed, Hit, Miss } from '../entries/entries.js';
import type { Subject } from '../entries/key.js';
import { pathOf } from '../http/url.js';
import { causeOf, notStorable, plainCause, varies, type Cause } from '../monitor/miss-causes.js';
import { keyPartsOf } from '../entries/key-parts.js';
import type { TargetRequest } from './target-request.js';
import { credentialsIn } from './subject.js';

/** Undefined for a hit. It never rejects. */
export async function explainMiss(
  { context, policy, req }: TargetRequest,
  subject: Subject,
  key: string,
  found: Hit | Claimed | Miss,
): Promise<Cause | undefined> {
  const { trail, keyring, settings, rules, store } = context;
  const now = store.now();
  if (found.kind === 'hit') return void (found.first && trail.noteFate(key, 'used', now));
  if (found.cause === 'invalidated') trail.noteFate(key, 'invalidated', now);
  if (found.differs !== undefined) return varies(found.differs);
  const refused = context.unstorable.get(key);
  if (refused) return notStorable(refused.reason, refused.status);
  if (found.cause !== 'absent' && found.cause !== 'released') return plainCause(found.cause);

  const [jobs, fate] = await Promise.all([
    trail.find(credentialsIn(req, settings), req.ip),
    trail.fateOf(key),
  ]);
  const about = {
    url: subject.url,
    traits: keyPartsOf(keyring, subject),
    caching: policy.caching !== undefined,
  };
  const cause = causeOf({ ...about, jobs, fate, now, deadline: settings.deadline, rules });
  return found.cause === 'released' && cause.reason !== 'not-storable'
    ? plainCause('released')
    : cause;
}

/** Logs the cause, and gives it as a parameter for Cache-Status, whose strings are ASCII (RFC 8941). */
export function announceCause(
  { context, route, req }: TargetRequest,
  { reason, detail }: Cause,
): string {
  const path = pathOf(req.originalUrl);
  context.log.always('info', `${req.method} ${path} missed (${reason}): ${detail}`, {
    route,
    path,
    reason,
  });
  const text = `${reason}: ${detail}`.replace(/["’]/g, "'").replace(/[^ -~]|\\/g, '?');
  return `detail="${text.slice(0, 500)}"`;
}
