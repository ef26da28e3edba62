// Who sent a request.
import type { IncomingHttpHeaders } from 'node:http';
import type { Settings } from '../config/settings.js';
import { credentialsOf, type Credential, type NameOptions } from '../entries/credentials.js';
import type { Keyring } from '../entries/keyring.js';
import type { Client } from '../monitor/miss-watch.js';
import type { RequestState } from './state.js';

type Claims = { id?: unknown; sub?: unknown; _id?: unknown; payload?: Claims } | null | undefined;

/** Throws for what would read the same for everyone, such as a promise or a plain object. */
export function nameOf(value: unknown, source: string): string | undefined {
  if (value === undefined || value === null || value === false || value === '') return undefined;
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- refused below; ObjectIds pass
  const text = String(value);
  if (typeof value === 'string' || !/\[object |^NaN$/.test(text)) return text;
  throw new TypeError(`${source} must be a string or a number, not ${text}`);
}

/** What `read` finds in the headers now and, if any has been altered, in them as they came. */
export function readHeaders<T>(
  state: RequestState,
  read: (headers: IncomingHttpHeaders) => T[],
  headers = state.currentHeaders(),
): T[] {
  const { received } = state;
  if (headers === received) return read(headers);
  for (const name in received) {
    if (received[name] !== headers[name]) return [...read(received), ...read(headers)];
  }
  return read(headers);
}

const USER_IDS = ['userId', 'user_id', 'userID', 'uid'];
const IDS = ['id', '_id', 'sub', ...USER_IDS, 'uuid', 'username', 'email'];

/** A user is an id, or an object that holds one. */
function idIn(user: unknown, names = IDS): unknown {
  if (typeof user === 'string' || typeof user === 'number') return user;
  if (typeof user !== 'object' || user === null) return undefined;
  for (const name of names) {
    const id: unknown = Reflect.get(user, name);
    if (id !== undefined && id !== null) return id;
  }
  return undefined;
}

function idInSession(state: RequestState): unknown {
  const session = state.field('session') as
    { user?: unknown; passport?: { user?: unknown } } | null | undefined;
  if (!session) return undefined;
  return idIn(session.user) ?? idIn(session, USER_IDS) ?? idIn(session.passport?.user);
}

function nameIfAny(find: () => unknown): string | undefined {
  try {
    return nameOf(find(), 'the user');
  } catch {
    // A compound `_id` names nobody. The credentials still tell its owner apart.
    return undefined;
  }
}

export const isSignedIn = (state: RequestState): boolean =>
  Boolean(state.field('user') ?? state.field('auth'));

export class Identity {
  readonly #credentialsIn = (headers: IncomingHttpHeaders) => credentialsOf(headers, this.options);

  constructor(
    private readonly options: NameOptions & Pick<Settings, 'identify'>,
    private readonly keyring: Keyring,
  ) {}

  /** Throws if `identify` does. */
  user(state: RequestState): string | undefined {
    return this.#declared(state) ?? this.#guessed(state);
  }

  /** Whether the user's name is from a field that another route may not have, or fill otherwise. */
  isGuessed(state: RequestState): boolean {
    return !this.options.identify && this.#declared(state) === undefined;
  }

  #declared(state: RequestState): string | undefined {
    const { identify } = this.options;
    if (identify) return nameOf(identify(state.req), 'the result of identify()');
    const [user, auth] = [state.field('user'), state.field('auth')] as Claims[];
    const id = user?.id ?? auth?.sub;
    if (id !== undefined && id !== null) return nameOf(id, 'req.user.id');
    return nameIfAny(() => user?.sub ?? user?._id ?? auth?.payload?.sub);
  }

  #guessed(state: RequestState): string | undefined {
    if (this.options.identify) return undefined;
    return nameIfAny(
      () => idIn(state.field('user')) ?? idIn(state.field('auth')) ?? idInSession(state),
    );
  }

  /** For callers that can do without: `identify` may assume that auth has run. */
  knownUser(state: RequestState): string | undefined {
    try {
      return state.unwatched(() => this.user(state));
    } catch {
      return undefined;
    }
  }

  isSomeone(state: RequestState): boolean {
    return isSignedIn(state) || this.knownUser(state) !== undefined;
  }

  credentials(state: RequestState, current?: IncomingHttpHeaders): Credential[] {
    return readHeaders(state, this.#credentialsIn, current);
  }

  /** A name for the sender, for rates and habits. It holds no credential. */
  visitor(state: RequestState, ip: string | undefined): string {
    const user = this.knownUser(state);
    if (user !== undefined) return `user ${user}`;
    const credentials = this.credentials(state);
    if (credentials.length === 0) return `ip ${ip}`;
    return this.keyring.newest.name(`visitor ${credentials.join()}`);
  }

  client(state: RequestState, ip: string | undefined): Client {
    const device = `${ip} ${state.received['user-agent']}`;
    return { credentials: this.credentials(state), user: this.knownUser(state), device };
  }
}
