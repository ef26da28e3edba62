import { messageOf } from '../../../events/log.js';
import type { Wording } from '../../database/problems.js';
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

const WANTS_TLS: Wording = [
  'does not admit this host and role without TLS',
  'Add ?sslmode=verify-full to the URL, or "ssl" to the "postgres" option. If it is still refused, pg_hba.conf needs a line for it.',
];

const NOT_ADMITTED: Wording = [
  'does not admit this host and role',
  'Add a line for them to pg_hba.conf, or to your provider’s list of allowed addresses.',
];

const NO_TLS: Wording = [
  'does not offer TLS, which this process asks for',
  'Turn "ssl" on in the server, or take "sslmode" out of the URL and "ssl" out of the "postgres" option.',
];

const WANTS_CERTIFICATE: Wording = [
  'wants a client certificate',
  'Name one with "sslcert" and "sslkey" in the URL, or with "ssl.cert" and "ssl.key" in the "postgres" option.',
];

const UNTRUSTED: Wording = [
  'has a certificate that is self-signed, or signed by an authority that Node does not know',
  'Name that certificate or authority with ?sslrootcert=<file> in the URL, or with "ssl.ca" in the "postgres" option.',
];

/** By the code of Node's error. */
const CERTIFICATES: Record<string, Wording | undefined> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: UNTRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNTRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNTRUSTED,
  CERT_HAS_EXPIRED: ['has a certificate that has expired', 'Renew it.'],
  CERT_NOT_YET_VALID: ['has a certificate that is not valid yet', 'Check this host’s clock.'],
  ERR_TLS_CERT_ALTNAME_INVALID: [
    'has a certificate for another host name',
    'Connect by a name that the certificate lists.',
  ],
};

/** Their code is that of a wrong password, or none. The first that matches counts. */
const ADMISSIONS: [RegExp, Wording][] = [
  [/pg_hba\.conf.*(no encryption|SSL off)|(SSL|TLS)( connection is)? required/, WANTS_TLS],
  [/pg_hba\.conf/, NOT_ADMITTED],
  [/does not support SSL/, NO_TLS],
  [/requires a valid client certificate/, WANTS_CERTIFICATE],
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
  const admission =
    CERTIFICATES[code] ?? ADMISSIONS.find(([text]) => text.test(messageOf(error)))?.[1];
  if (admission) return admission;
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

const prefixFlag = (prefix: string) => (prefix === 'forefetch' ? '' : ` --prefix ${prefix}`);

export const published = (prefix: string): Wording => [
  'has a publication FOR ALL TABLES, whose subscribers would halt at new tables; forefetch has made none',
  `Give forefetch a database of its own. Or make the tables with "npx forefetch sql${prefixFlag(prefix)}", on each subscriber first, as "Logical replication" in docs/postgres.md shows.`,
];

export function cannotCreate(prefix: string, role: string): Wording {
  const flags = `${prefixFlag(prefix)} --role ${/^\w+$/.test(role) ? role : '<role>'}`;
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
