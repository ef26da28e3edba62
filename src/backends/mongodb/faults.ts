import { messageOf } from '../../events/log.js';
import type { Wording } from '../database/problems.js';

const PLACE = 'PREFETCH_MONGODB_URL or the "mongodb" option';

export const WRONG_URL: Wording = [
  'has an address that its driver does not accept',
  `Check the hosts and options in ${PLACE}, and percent-encode the password.`,
];

export const SHARDED: Wording = [
  'is a sharded cluster, whose failovers forefetch cannot see',
  `Name a replica set or a single server in ${PLACE}.`,
];

/** An invalidation would meet the same refusal, in any process. */
const REFUSALS: [RegExp, Wording][] = [
  [
    /^Unauthorized|user is not allowed/,
    [
      'denies this user a privilege that forefetch needs',
      `Grant the role readWrite on the database, and name that user in ${PLACE}.`,
    ],
  ],
  [
    /^NotWritablePrimary|^NotPrimary|^UserWritesBlocked|not primary/,
    [
      'takes no writes on this server',
      `Name the whole replica set in ${PLACE}. After a failover this passes by itself.`,
    ],
  ],
  [/^OutOfDiskSpace|space quota/, ['has a full disk', 'Free some of it.']],
];

const OBSTACLES: [RegExp, Wording][] = [
  [
    /^AuthenticationFailed|bad auth/,
    ['refuses the login', `Check the user, the password and authSource in ${PLACE}.`],
  ],
  [
    /certificate/,
    ['has a certificate that Node does not trust', `Name its authority as tlsCAFile in ${PLACE}.`],
  ],
  [
    /^WriteConcern|waiting for replication/,
    [
      'cannot reach a majority of its replica set',
      'Bring back the members that hold data. Prefetching resumes by itself.',
    ],
  ],
];

function wordingIn(table: [RegExp, Wording][], error: unknown): Wording | undefined {
  const text = `${(error as { codeName?: string }).codeName} ${messageOf(error)}`;
  return table.find(([pattern]) => pattern.test(text))?.[1];
}

export const refusalOf = (error: unknown) => wordingIn(REFUSALS, error);

/** Why a server that was reached cannot be used. */
export const obstacleOf = (error: unknown) => wordingIn(OBSTACLES, error);

/** For an upsert whose filter did not match the document that has its `_id`. */
export function falseIfDuplicate(error: unknown): false {
  if ((error as { code?: unknown }).code === 11000) return false;
  throw error;
}
