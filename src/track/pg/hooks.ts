// Watches pg where it talks to the server, beneath pools, cursors, streams and every ORM.
import type * as Pg from 'pg';
import { isOwn } from '../../backends/database/own-connections.js';
import { messageOf } from '../../events/log.js';
import { Database, type Host } from '../database.js';
import { Patches, type Driver, type Hooks } from '../driver.js';
import { bound, currentScope, noteConnection } from '../scope.js';
import type { PgCatalog } from './catalog.js';
import { Login } from './login.js';
import { Session } from './session.js';

type Module = typeof Pg;

const has = (Class: unknown, ...methods: string[]) =>
  methods.every(
    (name) =>
      typeof Class === 'function' &&
      typeof Reflect.get(Object(Class.prototype), name) === 'function',
  );

export const pg: Driver = {
  name: 'pg',
  find: (module) =>
    'Client' in module && 'Pool' in module && 'types' in module ? module : undefined,
  fault(found) {
    const { Client, Pool, Connection } = found as Module;
    if (has(Client, 'query') && !has(Client, 'getStartupConf'))
      return 'pg-native talks to the server in C. Use the JavaScript client.';
    const isWhole =
      has(Client, 'query', 'connect', '_handleReadyForQuery') &&
      has(Pool, 'connect') &&
      has(Connection, 'query', 'parse', 'bind', 'sync', '_send');
    return isWhole ? undefined : 'it lacks methods that pg 8.11 and later have. Install pg 8.';
  },
  watch: (found, host) => watch(found as Module, host),
};

function watch(driver: Module, host: Host): Hooks {
  const patches = new Patches();
  const sessions = new WeakMap<object, Session>();
  /** The pool's options, for a client that has come from one. */
  const optionsOf = new WeakMap<object, Pg.PoolConfig>();
  const connectedAt = new WeakMap<object, number>();
  const databases = new Map<string, { login: Login; database: Database<PgCatalog> }>();
  const crowded = new Set<Pg.Pool>();
  const reader = import('./read-catalog.js').then(async (module) => {
    await module.loadParser();
    return module;
  });
  const ready = reader.catch((error: unknown) => {
    const message = `track cannot load its PostgreSQL parser: ${messageOf(error)}.`;
    const cure = 'Keep libpg-query out of the bundle, so that it finds its .wasm file.';
    host.problems.raise('pg parser', { code: 'track', level: 'error', message, cure });
  });

  function open(client: Pg.Client): Session {
    const given = new Login(driver, client, optionsOf.get(client));
    let known = databases.get(given.key);
    if (!known) {
      const database: Database<PgCatalog> = new Database(host, 'pg', given.database, async () =>
        (await reader).readCatalog(given, () => database.recheck()),
      );
      databases.set(given.key, (known = { login: given, database }));
    }
    known.login.renew(given);
    const session = new Session(
      client,
      known.database,
      known.login,
      patches,
      connectedAt.get(client),
    );
    sessions.set(client.connection, session);
    noteConnection(client);
    return session;
  }

  patches.wrap(
    driver.Client.prototype,
    'connect',
    (inner) =>
      function (...args) {
        if (!connectedAt.has(this as object)) connectedAt.set(this as object, performance.now());
        // A pool may hand it from one request to another before its first query.
        noteConnection(this as object);
        return inner.apply(this, args);
      },
  );
  patches.wrap(
    driver.Client.prototype,
    'query',
    (inner) =>
      function (...args) {
        const client = this as Pg.Client;
        if (patches.isActive && !isOwn(client))
          (sessions.get(client.connection) ?? open(client)).asked(currentScope());
        return inner.apply(this, args);
      },
  );
  for (const name of ['query', 'parse', 'bind', 'sync'] as const) {
    patches.wrap(
      driver.Connection.prototype,
      name,
      (inner) =>
        function (...args) {
          // One that cannot be serialised throws here, and is never sent.
          const result = inner.apply(this, args);
          if (patches.isActive) sessions.get(this as object)?.[name](args[0] as never);
          return result;
        },
    );
  }
  if (host.results) {
    patches.wrap(
      driver.Query.prototype,
      'submit',
      (inner) =>
        function (...args) {
          const session = patches.isActive ? sessions.get(args[0] as object) : undefined;
          if (!session?.hold(this as object)) return inner.apply(this, args);
          try {
            return inner.apply(this, args);
          } finally {
            session.release();
          }
        },
    );
    patches.wrap(
      driver.Connection.prototype,
      '_send',
      (inner) =>
        function (...args) {
          return (
            sessions.get(this as object)?.reuse?.takes(args[0] as Buffer) || inner.apply(this, args)
          );
        },
    );
  }
  // The class beneath pg's own, which is also that of a pool made with pg-pool.
  patches.wrap(
    Object.getPrototypeOf(driver.Pool.prototype) as object,
    'connect',
    (inner) =>
      function (...args) {
        const pool = this as Pg.Pool;
        const [callback] = args;
        if (!patches.isActive || isOwn(pool)) return inner.apply(this, args);
        if (!optionsOf.has(pool)) {
          optionsOf.set(pool, pool.options);
          pool.prependListener('acquire', (client: object) => optionsOf.set(client, pool.options));
        }
        if (typeof callback === 'function') args[0] = bound(callback as () => void);
        const result = inner.apply(this, args);
        if (pool.waitingCount > pool.idleCount) crowded.add(pool);
        return result;
      },
  );

  return {
    ready,
    queued() {
      let count = 0;
      for (const pool of crowded) {
        const waiting = pool.waitingCount - pool.idleCount;
        if (waiting > 0) count += waiting;
        else crowded.delete(pool);
      }
      return count;
    },
    remove: () => patches.remove(),
  };
}
