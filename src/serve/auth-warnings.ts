// What a stored response's request shows about the app's authentication.
import { describeName } from '../entries/credentials.js';
import type { Evidence } from '../entries/dependencies.js';
import { kindOf, PERSONAL } from '../entries/header-kinds.js';
import type { Problems } from '../events/problems.js';
import { isSignedIn, type Identity } from '../request/identity.js';
import type { Policy } from '../request/policy.js';
import { sessionOf } from '../request/session.js';
import type { TargetRequest } from './target-request.js';

/** How many entries without a user it takes to warn. Guests have sessions too, and some have keys. */
const ENTRIES_TO_WARN = { signedIn: 1, checked: 3, session: 10 };

type Reading = Pick<Evidence, 'before' | 'handler'>;
interface Parts {
  identity: Identity;
  problems: Problems;
}

/** For each target: how many entries had no user; -Infinity once a user has been identified. */
const unidentified = new WeakMap<Policy, number>();

const callOf = (policy: Policy) => (policy.caching ? 'cache()' : 'target()');

/** Call for each private entry that is about to be stored. */
export function checkAuth(
  { identity, problems }: Parts,
  target: TargetRequest,
  reads: Reading,
): void {
  const { policy, state, route } = target;
  if (identity.knownUser(state) !== undefined) return void unidentified.set(policy, -Infinity);
  const secrets = identity
    .credentials(state)
    .map(([name]) => name)
    .filter((name) =>
      name.startsWith('cookie ') ? PERSONAL.test(name) : kindOf(name) === 'secret',
    );
  const sign =
    (isSignedIn(state) && 'signedIn') ||
    (secrets.some((name) => reads.before?.named.has(name)) && 'checked') ||
    (sessionOf(state) !== undefined && 'session');

  if (sign) {
    const count = (unidentified.get(policy) ?? 0) + 1;
    unidentified.set(policy, count);
    if (count < ENTRIES_TO_WARN[sign]) return;
    return problems.raise('unidentified', {
      code: 'unidentified',
      level: 'warning',
      route,
      message: `${route} is private, but its users are never identified, so a write on one device leaves their entries on another in place.`,
      cure: 'Give the engine "identify", a function from the request to the id of its user.',
    });
  }

  const late = secrets.find((name) => isReadLate(name, target, reads));
  if (late === undefined) return;
  problems.raise(`late credentials ${route}`, {
    code: 'late-auth',
    level: 'warning',
    route,
    message: `${route} reads the ${describeName(late)} only after ${callOf(policy)}, so a revoked credential still gets its hits.`,
    cure: `Check it in middleware before ${callOf(policy)}, and set req.user there. A GraphQL server’s "context" does not run on a hit.`,
  });
}

function isReadLate(name: string, { state }: TargetRequest, { before, handler }: Reading): boolean {
  if (!before) return false;
  // A GraphQL server copies all headers, and its context reads the copy.
  if (state.operation && handler.listed) return true;
  const header = name.startsWith('cookie ') ? 'cookie' : name;
  return handler.named.has(header) && !before.named.has(header);
}
