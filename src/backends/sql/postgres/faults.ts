import { messageOf } from '../../../events/log.js';
import type { Wording } from '../problems.js';
import { OLDEST_SERVER } from './setup.js';

/** By SQLSTATE. An invalidation would meet the same refusal, in any process. */
export const REFUSALS: Record<string, Wording | undefined> = {
  '25006': [
    'is read-only',
    'Connect to the primary, or turn default_transaction_read_only off. After a failover this passes by itself.',
  ],
  '42501': [
    'denies this role a table or function of forefetch',
    'Grant what the last lines of "forefetch sql --role <role>" grant.',
  ],
  '53100': ['has a full disk', 'Free some of it.'],
};

const LOGIN: Wording = [
  'refuses the login',
  'Check the user and the password in PREFETCH_POSTGRES_URL or the "postgres" option.',
];

const NO_DATABASE: Wording = [
  'has no database of that name',
  'Create it, or correct PREFETCH_POSTGRES_URL or the "postgres" option.',
];

const MORE_CONNECTIONS =
  'Raise max_connections or the role’s limit, or put PgBouncer in front. A process opens at most six.';

export const SHARING: Wording = [
  'has few connections to spare, so lookups and the queue share those that are open',
  MORE_CONNECTIONS,
];

export const LOCKED: Wording = [
  'keeps a table of forefetch locked',
  'Find the holder in pg_locks, and end its transaction.',
];

/** PgBouncer gives one code for all that it refuses, and pg none, so the text has to tell. */
const says = (error: unknown, pattern: RegExp) =>
  ['08P01', 'undefined'].includes(codeOf(error)) && pattern.test(messageOf(error));

export const isFull = (error: unknown): boolean =>
  codeOf(error) === '53300' || says(error, /no more connections allowed/);

/** Why no connection was made, if the server could be reached. */
export function turnedAway(error: unknown): Wording | undefined {
  const code = codeOf(error);
  if (isFull(error)) return ['has no connection to spare', MORE_CONNECTIONS];
  if (code === '3D000' || says(error, /no such database/)) return NO_DATABASE;
  return code.startsWith('28') || says(error, /SASL|authentication failed/) ? LOGIN : undefined;
}

export const LOST_TABLES: Wording = [
  'has lost tables of forefetch',
  'Unless a restore brings them back, they are made anew in a moment.',
];

export const cluttered = (schema: string): Wording => [
  `has tables in the schema ${schema} that forefetch can neither use nor replace`,
  'If a restore is running, this passes. Otherwise have them dropped, or choose another "prefix".',
];

/** Something of that name is there, or depends on what was to be dropped. */
export const isInTheWay = (code: string): boolean =>
  ['42P07', '42710', '42723', '2BP01'].includes(code);

export const OLD_SERVER: Wording = [
  `is older than version ${OLDEST_SERVER}`,
  'Upgrade it, or use another back end.',
];

export const POOLER: Wording = [
  'is behind a pooler, which may not pass on notifications, so workers poll and a prefetch starts up to 25 ms later',
  'To avoid that, give the workers a direct connection.',
];

export function cannotCreate(prefix: string, role: string): Wording {
  const flags = `${prefix === 'forefetch' ? '' : ` --prefix ${prefix}`} --role ${/^\w+$/.test(role) ? role : '<role>'}`;
  return [
    'does not let this role create the tables',
    `Have an administrator run what "npx forefetch sql${flags}" prints.`,
  ];
}

/** A table, function, schema, column, type or primary key is not there. */
export const isMissing = (code: string): boolean =>
  ['42P01', '42883', '3F000', '42703', '42704', '42P10'].includes(code);

/** The statement changed nothing, and may well succeed if it is sent again. */
export const isConflict = (code: string): boolean => code === '40001' || code === '40P01';

export const codeOf = (error: unknown): string => String((error as { code?: string } | null)?.code);
