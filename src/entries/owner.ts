// Which writes drop which private entries. An entry depends on one token for each credential it
// was made with, so a write that shares any one of them drops it, whatever else either carried.
import type { Credential } from './credentials.js';
import { PERSONAL } from './header-kinds.js';

export interface Owner {
  credentials: readonly Credential[];
  user: string | undefined;
  /** A guessed name adds to what drops an entry, and spares it nothing. */
  guessed: boolean;
}

// Many people send the same value for these, so they cannot tell whose write it was.
export const PREFERENCE =
  /^cookie (.*[_-])?(theme|lang|language|locale|currency|tz|timezone|consent|color-?scheme)$/i;

/** Requests without credentials cannot be told apart, so every write drops their entries. */
const GUEST = 'guest';

export const userToken = (user: string): string => `user ${user}`;

/**
 * A credential that several users may share, such as a tenant or an app's API key, has a second
 * token that only writes by an unknown user drop. A known user's entries depend on that one, and
 * so outlive the writes of other known users.
 */
const sharedToken = ([name, value]: Credential) => `shared ${name}\n${value}`;
const ownToken = ([name, value]: Credential) => `own ${name}\n${value}`;

const telling = (credentials: readonly Credential[]) =>
  credentials.filter(([name]) => !PREFERENCE.test(name));

export function entryTokens({ credentials, user, guessed }: Owner): string[] {
  const isKnown = user !== undefined && !guessed;
  const tokens = telling(credentials).map((credential) =>
    !isKnown || PERSONAL.test(credential[0]) ? ownToken(credential) : sharedToken(credential),
  );
  if (!isKnown && tokens.length === 0) tokens.push(GUEST);
  if (user !== undefined) tokens.push(userToken(user));
  return tokens;
}

/**
 * `users` are all that the write was seen as: a login or a logout changes who it is. `isKnown` says
 * that one of them is no guess.
 */
export function writeTokens(
  credentials: readonly Credential[],
  users: readonly string[],
  isKnown: boolean,
): string[] {
  const tokens = [GUEST, ...users.map(userToken)];
  for (const credential of telling(credentials)) {
    tokens.push(ownToken(credential));
    if (!isKnown && !PERSONAL.test(credential[0])) tokens.push(sharedToken(credential));
  }
  return tokens;
}
