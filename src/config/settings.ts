import { z } from 'zod';
import { ignoredDifferences } from './ignored-differences.js';
import {
  backendOf,
  BACKENDS,
  mongoSource,
  postgresSource,
  SHARED_BACKENDS,
  sqlitePath,
  type BackendName,
} from './backend.js';
import { cdnSchema } from './cdn.js';
import * as is from './parse.js';
import type { RedisSource } from './redis-source.js';
import { trackSchema } from './track.js';
import { duration, durationOrZero, size, wait } from './units.js';

const ENVIRONMENT = {
  rules: 'PREFETCH_RULES',
  enabled: 'PREFETCH_ENABLED',
  mode: 'PREFETCH_MODE',
  redis: BACKENDS.redis.variable,
  postgres: BACKENDS.postgres.variable,
  sqlite: BACKENDS.sqlite.variable,
  mongodb: BACKENDS.mongodb.variable,
  queueRedis: 'PREFETCH_QUEUE_REDIS_URL',
  secret: 'PREFETCH_SECRET',
  prefix: 'PREFETCH_PREFIX',
  queueName: 'PREFETCH_QUEUE_NAME',
  queueShards: 'PREFETCH_QUEUE_SHARDS',
  ttl: 'PREFETCH_CACHE_TTL',
  maxSize: 'PREFETCH_CACHE_MAX_SIZE',
  header: 'PREFETCH_HEADER',
  debug: 'PREFETCH_DEBUG',
  version: 'PREFETCH_VERSION',
} as const;

const STORE_METHODS = [
  'now',
  'lookup',
  'fulfil',
  'renew',
  'release',
  'settled',
  'remove',
  'invalidate',
  'writePart',
  'readPart',
  'ping',
  'close',
];

const DATABASE_METHODS = [
  'now',
  'ping',
  'read',
  'write',
  'invalidate',
  'writePart',
  'readPart',
  'close',
];

const SECRET_LENGTH = 32;
const SECRET_ADVICE = `${SECRET_LENGTH} characters or more (try: openssl rand -base64 32)`;

const redis = z.custom<RedisSource>(
  (value) =>
    typeof value === 'string'
      ? value.startsWith('/') || (/^rediss?:\/\//i.test(value) && URL.canParse(value))
      : typeof value === 'object' && value !== null && !('isOpen' in value),
  'expected a URL such as redis://127.0.0.1:6379, ioredis options, or an ioredis client',
);

const secrets = is
  .listOf(z.string('expected text').min(SECRET_LENGTH, `expected ${SECRET_ADVICE}`))
  .refine((list) => list.length > 0, 'expected at least one secret');

const word = (pattern: RegExp, allowed: string) =>
  z.string('expected text').regex(pattern, `expected only letters, digits and ${allowed}`);

const NAME = 'expected a name, with * only at its end';
const ESSENTIAL = ['authorization', 'cookie', 'host'];
const NOT_ESSENTIAL =
  'expected names that do not cover Authorization, Cookie or Host (for cookies, use "ignoreCookies")';

/** Names that may end in `*`, as one pattern. */
const namePatterns = (flags: string) =>
  is
    .listOf(
      z
        .string(NAME)
        .trim()
        .regex(/^([^\s*;=,]+\*?|\*)$/, NAME),
    )
    .transform((names) => {
      const each = names.map((name) => name.replace(/[^\w*]/g, '\\$&').replace('*', '.*'));
      return new RegExp(`^(${each.join('|') || '(?!)'})$`, flags);
    });

const SHARE = 'expected a share between 0 and 1, such as 0.1';
const BUDGET = 'expected a share of the clients’ handler time, such as 0.5';
const governor = z.strictObject(
  {
    threshold: z.number(SHARE).gt(0, SHARE).lt(1, SHARE).default(0.1),
    sample: is.count.default(200),
    budget: z.number(BUDGET).min(0, BUDGET).default(0.5),
  },
  {
    error: ({ code }) =>
      code === 'invalid_type'
        ? 'expected true, false or { threshold, sample } and { budget }'
        : undefined,
  },
);
export type GovernorSettings = z.output<typeof governor>;

const schema = z.strictObject({
  rules: z.unknown().optional(),
  enabled: is.flag.default(true),
  mode: z.enum(['live', 'shadow'], 'expected "live" or "shadow"').default('live'),
  verify: z.number(SHARE).min(0, SHARE).max(1, SHARE).default(0),
  ignoreDifferences: ignoredDifferences.optional(),
  redis: redis.optional(),
  queueRedis: redis.optional(),
  postgres: postgresSource.optional(),
  sqlite: sqlitePath.optional(),
  mongodb: mongoSource.optional(),
  database: is.implementing<object>(DATABASE_METHODS).optional(),
  secret: secrets.optional(),
  prefix: word(/^[\w.:@/-]+$/, '_ . : @ / -').default('forefetch'),
  queueName: word(/^[\w.-]+$/, '_ . -').default('prefetch'),
  queueShards: is.count.refine((count) => count <= 64, 'expected at most 64').default(1),
  ttl: duration.default(60_000),
  maxSize: size.default(2 ** 20),
  maxMemory: size.optional(),
  header: is.headerName.default('Prefetch-Call'),
  timeout: wait.default(10_000),
  deadline: wait.default(5000),
  storeTimeout: wait.default(100),
  maxTargets: is.count.default(20),
  maxQueued: is.count.default(10_000),
  userRate: is.count.default(50),
  concurrency: is.count.default(32),
  sessionCookies: is.listOf(z.string('expected a cookie name')).optional(),
  vary: is.headerNames.default([]),
  ignoreHeaders: namePatterns('i')
    .refine((names) => !ESSENTIAL.some((name) => names.test(name)), NOT_ESSENTIAL)
    .optional(),
  ignoreCookies: namePatterns('').optional(),
  replicaLag: durationOrZero.refine((ms) => ms <= 60_000, 'expected at most 1m').default(0),
  identify: is.callback<(req: object) => unknown>().optional(),
  strategies: z.unknown().default({}),
  store: is.implementing<object>(STORE_METHODS).optional(),
  cdn: cdnSchema.optional(),
  codec: is.implementing<object>(['encode', 'decode']).optional(),
  version: z
    .union(
      [z.string().trim().min(1).max(200), z.number().transform(String)],
      'expected text of up to 200 characters, such as a commit’s hash',
    )
    .optional(),
  track: trackSchema.optional(),
  debug: is.flag.default(false),
  learn: is.flag.default(false),
  governor: z.preprocess(
    (value) => (value === false ? null : value === true ? undefined : value),
    governor.nullable().prefault({}),
  ),
  logger: is.implementing<object>(['warn', 'error']).optional(),
});

/** The options after checking: defaults filled in, durations in milliseconds, sizes in bytes. */
export type Settings = z.output<typeof schema> & { backend: BackendName };

/** Commas separate secrets only where each part is long enough to be one. */
function splitSecrets(text: string): string[] {
  const parts = text.split(',').map((part) => part.trim());
  return parts.every((part) => part.length >= SECRET_LENGTH) ? parts : [text];
}

export function readSettings(options: object | undefined): Settings {
  if (options !== undefined && typeof options !== 'object') {
    throw new Error("forefetch: createPrefetch() takes options, such as { rules: './rules' }.");
  }
  const given: Record<string, unknown> = { ...options };
  const labels: Record<string, string> = {};
  for (const [name, variable] of Object.entries(ENVIRONMENT)) {
    const text = process.env[variable]?.trim();
    if (given[name] !== undefined || !text) continue;
    given[name] = name === 'secret' ? splitSecrets(text) : text;
    labels[name] = variable;
  }

  const parsed = is.parseOptions('createPrefetch()', schema, given, labels);
  const named = SHARED_BACKENDS.filter((name) => parsed[name] !== undefined);
  const settings: Settings = { ...parsed, backend: backendOf(parsed) };
  if (!settings.enabled) return settings;
  if (named.length > 1) {
    const places = named.map((name) => labels[name] ?? `the "${name}" option`).join(' and ');
    throw new Error(`forefetch: ${places} each name a back end. Keep only one of them.`);
  }
  if (settings.store && settings.replicaLag > 3000) {
    throw new Error('forefetch: with a custom "store", "replicaLag" can be at most 3s.');
  }
  if (settings.queueRedis && !(settings.redis ?? settings.mongodb ?? settings.database)) {
    throw new Error(
      'forefetch: "queueRedis" needs "redis" (PREFETCH_REDIS_URL), "mongodb" or "database" for the entries.',
    );
  }
  if (named.length > 0 && !settings.secret) {
    throw new Error(
      `forefetch: ${BACKENDS[settings.backend].title} needs a secret. Set the "secret" option or PREFETCH_SECRET to ${SECRET_ADVICE}, the same in every process.`,
    );
  }
  return settings;
}
