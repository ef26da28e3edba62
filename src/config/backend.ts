// Which back end the settings name, and what follows from that.
import { z } from 'zod';

/** A `Pool` of pg, told by its shape, so that apps without pg need none of its types. */
interface PostgresPool {
  connect(): Promise<unknown>;
  end(): Promise<void>;
}

/** A URL, the options of pg's `Pool`, or a `Pool`, whose settings are copied. */
export type PostgresSource = string | PostgresPool | object;

export const postgresSource = z.custom<PostgresSource>((value) => {
  if (typeof value === 'string') return /^postgres(ql)?:\/\//i.test(value);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  // A Client, or a query builder, has `query` too, but no settings that can be copied.
  return 'query' in value ? 'totalCount' in value : !(value instanceof URL);
}, 'expected a URL such as postgres://127.0.0.1/app, pg options, or a Pool of pg');

/** A URL, or a `MongoClient`, whose settings are copied. It is told by its shape, as a `Pool` is. */
export type MongoSource = string | { db(): unknown; readonly options: object };

export const mongoSource = z.custom<MongoSource>(
  (value) =>
    typeof value === 'string'
      ? /^mongodb(\+srv)?:\/\//.test(value)
      : Array.isArray((value as { options?: { hosts?: unknown } } | null)?.options?.hosts),
  'expected a URL such as mongodb://127.0.0.1/app, or a MongoClient (in Mongoose, connection.getClient())',
);

const PATH = 'expected the path of a file, such as ./data/forefetch.db';
export const sqlitePath = z
  .string(PATH)
  .refine((path) => !/^\s*$|^:memory:|^file:|^\w{2,}:\/\/|\0|[/\\]$/.test(path), PATH);

export const BACKENDS = {
  embedded: { title: 'Embedded', variable: '' },
  redis: { title: 'Redis', variable: 'PREFETCH_REDIS_URL' },
  postgres: { title: 'PostgreSQL', variable: 'PREFETCH_POSTGRES_URL' },
  sqlite: { title: 'SQLite', variable: 'PREFETCH_SQLITE_PATH' },
  mongodb: { title: 'MongoDB', variable: 'PREFETCH_MONGODB_URL' },
  database: { title: 'Custom database', variable: '' },
} as const;

export type BackendName = keyof typeof BACKENDS;

/** Those whose entries, figures and model are shared among processes. */
export const SHARED_BACKENDS = ['redis', 'postgres', 'sqlite', 'mongodb', 'database'] as const;

export const backendOf = (options: Partial<Record<BackendName, unknown>>): BackendName =>
  SHARED_BACKENDS.find((name) => options[name] !== undefined) ?? 'embedded';

/** Otherwise each process of the app runs the jobs that it triggers. */
export const hasWorkers = (backend: BackendName, queueRedis?: unknown): boolean =>
  backend === 'redis' || backend === 'postgres' || queueRedis !== undefined;
