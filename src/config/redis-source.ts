import type { Cluster, Redis, RedisOptions } from 'ioredis';

/** A `Redis` or `Cluster` from another copy of ioredis, such as version 5, told by its shape. */
interface OtherRedisClient {
  readonly isCluster: boolean;
  readonly options: object;
  duplicate(): unknown;
  defineCommand(name: string, definition: { lua: string }): void;
}

/** A client that you pass is duplicated: it is never changed or closed. */
export type RedisSource = string | RedisOptions | Redis | Cluster | OtherRedisClient;
