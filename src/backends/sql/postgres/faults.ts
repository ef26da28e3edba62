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

/** By SQLSTATE: why no connection was made. */
export const TURNED_AWAY: Record<string, Wording | undefined> = {
  '28000': LOGIN,
  '28P01': LOGIN,
  '3D000': [
    'has no database of that name',
    'Create it, or correct PREFETCH_POSTGRES_URL or the "postgres" option.',
  ],
  '53300': [
    'has no connection to spare',
    'Raise max_connections or the role’s limit, or put PgBouncer in front. A process opens at most six.',
  ],
};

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

/** A table, function or schema is not there. */
export const isMissing = (code: string): boolean =>
  ['42P01', '42883', '3F000', '42703'].includes(code);

/** The statement changed nothing, and may well succeed if it is sent again. */
export const isConflict = (code: string): boolean => code === '40001' || code === '40P01';

export const codeOf = (error: unknown): string => String((error as { code?: string } | null)?.code);
