import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisSource } from '../../config/redis-source.js';
import { refusalOf } from './refusals.js';

export type Client = Redis | Cluster;

/** Soon, and for ever: other processes count on this one to deliver its invalidations. */
const retry = (attempt: number) => Math.min(attempt * 50, 250);

/** How long a connection stays with a read-only server before it tries the address again. */
const READ_ONLY_MS = 250;

const ALWAYS = {
  keyPrefix: '',
  lazyConnect: false,
  stringNumbers: false,
  replyMapping: 'legacy',
  enableAutoPipelining: false,
  commandTimeout: undefined,
  // A host that vanishes closes no connection. No prompt or patient command blocks for this long.
  socketTimeout: 5000,
  retryStrategy: retry,
  sentinelRetryStrategy: retry,
  failoverDetector: true,
  // The check needs INFO, which some hosts withhold. A server that is loading refuses our own.
  enableReadyCheck: false,
} satisfies RedisOptions;

const ROLES = {
  /** Fails at once rather than keep a request waiting, and never sends a command twice. */
  prompt: {
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
  },
  /** Waits out any outage, as BullMQ's workers and a subscriber need. */
  patient: { enableOfflineQueue: true, maxRetriesPerRequest: null },
  /** BullMQ blocks for up to 10 s while a scheduled job is not yet due. */
  sleepy: { enableOfflineQueue: true, maxRetriesPerRequest: null, socketTimeout: 15_000 },
} satisfies Record<string, RedisOptions>;

/** A client of ioredis 5 has all that we use of one. */
const isClient = (source: RedisSource): source is Client =>
  typeof source === 'object' && 'duplicate' in source;

export const isCluster = (client: Client): client is Cluster => client.isCluster;

/** Read apart, because ioredis lets a URL's query override the options given beside it. */
function optionsOf(url: string): RedisOptions {
  // ioredis takes REDISS:// for a URL, but turns TLS on only for small letters.
  const normal = url.replace(/^rediss?:/i, (scheme) => scheme.toLowerCase());
  return new Redis(normal, { lazyConnect: true }).options;
}

function settingsOf(source: RedisSource): RedisOptions {
  if (typeof source === 'string') return optionsOf(source);
  return (isClient(source) ? source.options : source) as RedisOptions;
}

/** The `keyPrefix` of the user's settings, which goes in front of ours. */
export const keyPrefixOf = (source: RedisSource): string => settingsOf(source).keyPrefix ?? '';

/** The cluster that a single address belongs to, as a source: it does not connect itself. */
export function clusterAt(source: RedisSource): Cluster {
  const { host, port, ...settings } = settingsOf(source);
  return new Cluster([{ host, port }], {
    lazyConnect: true,
    // Names stay names, so that a certificate can be checked against them.
    dnsLookup: (address, done) => done(null, address),
    redisOptions: { ...settings, lazyConnect: true },
  });
}

type Listener = (error: Error) => void;

/**
 * Reconnects when the user's own rule says so, and when the server stays read-only, since after a
 * failover its address leads elsewhere. The short stay lets us warn the other processes first.
 * No command is sent again, whatever the user's rule returns.
 */
function reconnectRule(own: RedisOptions['reconnectOnError'], onReply: Listener | undefined) {
  let since: number | undefined;
  return (error: Error): boolean => {
    onReply?.(error);
    if (typeof own === 'function' && own(error)) return true;
    if (refusalOf(error) !== 'replica') return false;
    since ??= performance.now();
    if (performance.now() - since < READ_ONLY_MS) return false;
    since = undefined;
    return true;
  };
}

function open(source: RedisSource, role: keyof typeof ROLES, onReply?: Listener): Client {
  const settings = settingsOf(source);
  const reconnectOnError = reconnectRule(settings.reconnectOnError, onReply);
  const options = { ...ALWAYS, ...ROLES[role], reconnectOnError };
  if (!isClient(source)) return new Redis({ ...settings, ...options });
  if (!isCluster(source)) return source.duplicate(options);
  return source.duplicate(undefined, {
    keyPrefix: '',
    lazyConnect: false,
    scaleReads: 'master',
    enableAutoPipelining: false,
    enableOfflineQueue: ROLES[role].enableOfflineQueue,
    clusterRetryStrategy: retry,
    slotsRefreshInterval: 5000,
    redisOptions: {
      ...source.options.redisOptions,
      keyPrefix: '',
      stringNumbers: false,
      replyMapping: 'legacy',
      commandTimeout: undefined,
      enableReadyCheck: false,
      reconnectOnError: reconnectRule(source.options.redisOptions?.reconnectOnError, (error) => {
        // A Cluster follows these by itself.
        if (refusalOf(error) !== 'cluster') onReply?.(error);
      }),
      socketTimeout: options.socketTimeout,
      maxRetriesPerRequest: ROLES[role].maxRetriesPerRequest,
    },
  });
}

/**
 * A connection of our own, with the user's address and credentials. `onReply` sees every error that
 * Redis answers with, on this connection and on BullMQ's copies of it.
 */
export function connect(
  source: RedisSource,
  role: keyof typeof ROLES,
  onError: Listener,
  onReply?: Listener,
): Client {
  const client = open(source, role, onReply);
  client.on('error', onError);
  return client;
}

/** Ends a connection for good, whatever attempt to renew it is under way, and silences it. */
export function hangUp(client: Client): void {
  client.connect = () => Promise.reject(new Error('Connection is closed.'));
  client.on('error', () => undefined);
  client.disconnect();
}

/** A list that holds `client`, and every copy that is made of it from now on. */
export function withCopies(client: Client): Client[] {
  const all = [client];
  const duplicate = client.duplicate.bind(client) as (...args: unknown[]) => Client;
  Reflect.set(client, 'duplicate', (...args: unknown[]) => {
    const copy = duplicate(...args);
    all.push(copy);
    return copy;
  });
  return all;
}

export const mastersOf = (client: Client): Redis[] =>
  isCluster(client) ? client.nodes('master') : [client];

/**
 * Holds the client's writes until the event loop has read all that has arrived, so that the commands
 * of many requests cost one system call. A lone command leaves within the same turn.
 */
function gatherWrites(client: Client): void {
  const stream = isCluster(client) ? undefined : (client.stream as Redis['stream'] | undefined);
  if (!stream || stream.writableCorked > 0) return;
  stream.cork();
  setImmediate(() => stream.uncork());
}

export type Script = (keys: string[], ...args: (string | number | Buffer)[]) => Promise<unknown>;

/** Each script as a function. Text in replies comes as buffers. */
export function defineScripts<Name extends string>(
  client: Client,
  sources: Record<Name, string>,
): Record<Name, Script> {
  const scripts = {} as Record<Name, Script>;
  for (const [name, lua] of Object.entries<string>(sources)) {
    client.defineCommand(`forefetch_${name}`, { lua });
    const command = Reflect.get(client, `forefetch_${name}Buffer`) as (
      ...args: unknown[]
    ) => Promise<unknown>;
    scripts[name as Name] = (keys, ...args) => {
      gatherWrites(client);
      return command.call(client, keys.length, ...keys, ...args);
    };
  }
  return scripts;
}
