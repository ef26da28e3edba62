import type { Found } from '../entries/entries.js';
import { keyPartsOf } from '../entries/key-parts.js';
import type { Keyring } from '../entries/keyring.js';
import type { Log } from '../events/log.js';
import { causeOf, plainCause, varies, type Cause } from '../monitor/miss-causes.js';
import type { RecentJobs } from '../monitor/recent-jobs.js';
import type { Identity } from '../request/identity.js';
import type { Rulebook } from '../rules/index.js';
import type { RecentlyUnstorable } from './storability.js';
import type { Keyed } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface ExplainerParts {
  identity: Identity;
  keyring: Keyring;
  recentJobs: RecentJobs;
  rules: Rulebook;
  unstorable: RecentlyUnstorable;
  cookiesAreNamed: boolean;
  log: Log;
  now: () => number;
  deadline: number;
}

/** With `debug`: why a request missed. */
export class MissExplainer {
  constructor(private readonly parts: ExplainerParts) {}

  /** Undefined for a hit. It never rejects. */
  async explain(
    { policy, state }: TargetRequest,
    { subject, address }: Keyed,
    found: Found,
  ): Promise<Cause | undefined> {
    const { identity, keyring, recentJobs, rules, unstorable, deadline } = this.parts;
    const { key } = address[0];
    const now = this.parts.now();
    if (found.kind === 'hit') return void (found.first && recentJobs.noteFate(key, 'used', now));
    if (found.cause === 'invalidated') recentJobs.noteFate(key, 'invalidated', now);
    if (found.differs !== undefined) return varies(found.differs);
    const refused = unstorable.get(key);
    if (!refused && found.cause !== 'absent' && found.cause !== 'released')
      return plainCause(found.cause);

    const [jobs, fate] = await Promise.all([
      recentJobs.find(identity.credentials(state), state.req.ip),
      recentJobs.fateOf(key),
    ]);
    const cause = causeOf({
      operation: state.operation?.name,
      url: subject.url,
      traits: keyPartsOf(keyring, subject),
      caching: policy.caching !== undefined,
      cookiesAreNamed: this.parts.cookiesAreNamed,
      refused,
      jobs,
      fate,
      now,
      deadline,
      rules,
    });
    return found.cause === 'released' && cause.reason !== 'not-storable'
      ? plainCause('released')
      : cause;
  }

  /** Logs the cause, and gives it as a parameter for Cache-Status, whose strings are ASCII (RFC 8941). */
  announce({ route, state: { method, path } }: TargetRequest, { reason, detail }: Cause): string {
    const fields = { route, path, reason };
    this.parts.log.always('info', `${method} ${path} missed (${reason}): ${detail}`, fields);
    const text = `${reason}: ${detail}`.replace(/["’]/g, "'").replace(/[^ -~]|\\/g, '?');
    return `detail="${text.slice(0, 500)}"`;
  }
}
