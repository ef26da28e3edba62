/** Why a Redis that answers can still not be used. */
export type Refusal = 'replica' | 'disk' | 'replicas' | 'busy' | 'denied' | 'cluster';

// Not anchored: before Redis 7, a script's error reads
// "ERR Error running script (call to f_…): @user_script:1: @user_script: 1: -READONLY You can't…".
const SIGNS: [Refusal, RegExp][] = [
  ['replica', /(?:^|[ -])(?:READONLY|MASTERDOWN) /],
  ['disk', /(?:^|[ -])MISCONF /],
  ['replicas', /(?:^|[ -])NOREPLICAS /],
  ['busy', /^BUSY /],
  ['cluster', /^MOVED /],
  [
    'denied',
    /NOPERM |ACL failure|user executing the script can't|unknown (?:redis )?command|Invalid command passed/i,
  ],
];

/** Nothing for a lost connection, and nothing for a full Redis, which still invalidates. */
export function refusalOf(error: unknown): Refusal | undefined {
  if (!isReply(error)) return undefined;
  return SIGNS.find(([, sign]) => sign.test(error.message))?.[0];
}

/** By name, since the user's client may come from another copy of ioredis. */
export const isReply = (error: unknown): error is Error =>
  error instanceof Error && error.name === 'ReplyError';

/** The command that an error answers, in small letters. */
export const commandOf = (error: Error): string | undefined =>
  (error as { command?: { name: string } }).command?.name.toLowerCase();
