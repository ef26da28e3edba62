import { dependenciesOf } from '../entries/dependencies.js';
import type { EntryHead } from '../entries/entry.js';
import { kindOf } from '../entries/header-kinds.js';
import type { Audience } from '../entries/key.js';
import { cutPlaceholders } from '../entries/placeholders.js';
import type { Unstorable } from '../events/reasons.js';
import { withStatus } from '../http/conditional.js';
import type { ResponseHead } from '../http/response.js';
import type { RequestWatch } from '../request/request-watch.js';
import { errorLifetime } from './async.js';
import { lifetimeOf, type Lifetime } from './lifetime.js';
import type { Marked } from './replacers.js';
import { isWanted, judgeContent, judgeSecrets } from './storability.js';
import type { TargetRequest } from './target-request.js';

/** What a fill has learnt by the time its handler has said all. */
export interface Findings {
  audience: Audience['kind'];
  marked: Marked;
  reads: ReturnType<RequestWatch['finish']>;
  cors: boolean;
  allowedLifetime: number;
  now: number;
}

function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}

/**
 * A whole response that may become an entry. A CDN must know before the head is sent, and the store
 * only after, so each answer is worked out for whoever asks first.
 */
export class Candidate {
  /** Without the replacers' texts. */
  readonly body: Buffer;
  readonly placeholders: NonNullable<EntryHead['holes']>;
  /** It is kept only for someone who polls for it. */
  readonly isError: boolean;

  constructor(
    private readonly target: TargetRequest,
    readonly head: ResponseHead,
    readonly whole: Buffer,
    readonly findings: Findings,
  ) {
    const { body, placeholders } = cutPlaceholders(whole, findings.marked.texts);
    this.body = body;
    this.placeholders = placeholders;
    this.isError = head.status >= 400 && !target.policy.caching?.statuses.includes(head.status);
  }

  readonly #contentFault = once(() => judgeContent(this.target, this.head, this.body));

  /** Earlier middleware may add a cookie or a nonce as the head leaves, so those are read afresh. */
  fault(): Unstorable | undefined {
    const { target, head, body, findings } = this;
    return this.#contentFault() ?? judgeSecrets(target, head, body, findings.marked);
  }

  /** Undefined if the route's options give it none, or do not want it. */
  readonly lifetime = once((): Lifetime | undefined => {
    const { target } = this;
    const { audience, now, allowedLifetime } = this.findings;
    if (this.isError) return errorLifetime(target.policy, audience, now);
    return withStatus(target.state.res, this.head.status, () => {
      const lifetime = lifetimeOf(target, now, allowedLifetime);
      return lifetime && isWanted(target, this.whole) ? lifetime : undefined;
    });
  });

  readonly variant = once((): EntryHead['variant'] => {
    const { sender, state } = this.target;
    const { reads, cors, audience } = this.findings;
    const { vary } = this.head;
    // A header that a rule or a warming sets must be sent by the client too.
    const ofRule = Object.keys(state.run?.request.headers ?? {}).filter(
      (name) => kindOf(name) === 'custom',
    );
    const evidence = { ...reads, declared: [...vary, ...ofRule], cors };
    return dependenciesOf(evidence, sender, audience).map((name) => [
      name,
      sender.valueOf(name, vary),
    ]);
  });
}
