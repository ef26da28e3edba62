import type { IncomingHttpHeaders } from 'node:http';
import { facetsOf } from '../entries/facets.js';
import {
  addressOf,
  PrivateAudience,
  type Address,
  type Audience,
  type Subject,
} from '../entries/key.js';
import type { Keyring } from '../entries/keyring.js';
import { canonicalUrl } from '../http/url.js';
import { protocolOf } from '../request/caller.js';
import { isSignedIn, nameOf, readHeaders, type Identity } from '../request/identity.js';
import { sessionOf } from '../request/session.js';
import type { TargetRequest } from './target-request.js';
import { bodyKey } from '../http/request-body.js';

const MAX_TAGS = 100;
const MAX_CREDENTIALS = 100;

/** What a request asks for, and where the entry for that is kept. */
export class Keyed {
  constructor(
    readonly subject: Subject,
    readonly address: Address,
  ) {}
}

/** A class for the reason that `young` gives. */
class RequestSubject implements Subject {
  constructor(
    readonly audience: Audience,
    readonly url: string,
    readonly route: string,
    readonly facets: Subject['facets'],
    readonly tags: readonly string[],
    readonly ignoresQuery: boolean,
  ) {}
}

function tagsOf({ policy: { tags }, state }: TargetRequest): readonly string[] {
  if (typeof tags !== 'function') return tags;
  const names = [tags(state.req)].flat().flatMap((tag) => nameOf(tag, 'a tag') ?? []);
  if (names.length > MAX_TAGS) throw new RangeError(`an entry takes at most ${MAX_TAGS} tags`);
  return names;
}

function keyPart(value: unknown): string {
  return JSON.stringify([value], (_key, part: unknown) => {
    if (typeof part === 'bigint') return { $bigint: String(part) };
    if (typeof part === 'number' && !Number.isFinite(part)) return { $number: String(part) };
    if (![Promise, Map, Set].some((opaque) => part instanceof opaque)) return part;
    throw new TypeError('key() must give JSON values, not a promise, a Map or a Set');
  });
}

/** Works out a request's key. */
export class Subjects {
  constructor(
    private readonly identity: Identity,
    private readonly keyring: Keyring,
    private readonly version: string | undefined,
  ) {}

  /** Throws if one of the user's functions does. */
  of(target: TargetRequest): Keyed {
    const { policy, route, state } = target;
    const { caching } = policy;
    const current = state.currentHeaders();
    const protocol = protocolOf(state, current);
    const facets = readHeaders(
      state,
      (headers) => facetsOf(headers, protocol, policy.vary),
      current,
    );
    if (caching?.key) facets.push(['key()', keyPart(caching.key(state.req))]);
    if (this.version !== undefined) facets.push(['version()', this.version]);
    const { routedBy } = state;
    if (routedBy) facets.push(['routing', routedBy]);
    const { method, operation } = state;
    if (target.body) facets.push(['method()', method]);
    const content = operation?.key ?? (target.body && bodyKey(target.body));
    if (content !== undefined) facets.push(['body()', content]);
    const url = canonicalUrl(operation?.url ?? state.url, caching?.ignoreQuery);
    const subject = new RequestSubject(
      this.#audience(target, current),
      url,
      route,
      facets,
      tagsOf(target),
      caching?.ignoreQuery !== undefined,
    );
    const recurs = caching !== undefined && !state.run;
    return new Keyed(subject, addressOf(this.keyring, subject, recurs));
  }

  /** A public entry is filled only by a request that is nobody's. */
  mayFill({ policy, state }: TargetRequest): boolean {
    if (policy.shared !== true) return true;
    // Without a cookie the session is new. It may hold a CSRF secret, which a replacer deals with.
    const session = policy.caching?.replacers.length ? undefined : sessionOf(state);
    const { identity } = this;
    return !session && !identity.isSomeone(state) && identity.credentials(state).length === 0;
  }

  #audience({ policy: { shared }, state }: TargetRequest, headers: IncomingHttpHeaders): Audience {
    if (shared === true) return { kind: 'public' };
    const group = shared ? nameOf(shared(state.req), 'the result of shared()') : undefined;
    if (group !== undefined) return { kind: 'group', group };
    const credentials = this.identity.credentials(state, headers);
    if (credentials.length > MAX_CREDENTIALS) {
      throw new RangeError(`over ${MAX_CREDENTIALS} cookies; name yours in "sessionCookies"`);
    }
    const user = this.identity.user(state);
    return new PrivateAudience(
      credentials,
      isSignedIn(state),
      user,
      user !== undefined && this.identity.isGuessed(state),
      sessionOf(state),
    );
  }
}
