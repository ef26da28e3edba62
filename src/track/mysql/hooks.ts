// Watches mysql2 where a connection queues a command, beneath pools, clusters, streams and every ORM.
import { isOwn } from '../../backends/database/own-connections.js';
import { Database, type Host } from '../database.js';
import { Patches, type Driver, type Hooks } from '../driver.js';
import { bound, noteConnection } from '../scope.js';
import { MysqlCatalog, NAME } from './catalog.js';
import { watchCommand } from './command.js';
import {
  prototypesOf,
  type Command,
  type Connection,
  type ConnectionClass,
  type Packet,
  type Pool,
} from './internals.js';
import { Login } from './login.js';
import { loadParser } from './parser.js';
import { readSchema } from './schema.js';
import { Session } from './session.js';

/** The pools' prototype, by the connections', which stands for a copy of the driver. */
const pools = new WeakMap<object, object | undefined>();

export const mysql2: Driver = {
  name: 'mysql2',
  find(module) {
    if (!('createPoolCluster' in module && 'Connection' in module)) return undefined;
    const { connection, pool } = prototypesOf(module);
    if (connection) pools.set(connection, pool);
    return connection;
  },
  fault(found) {
    if (!pools.get(found)) return 'it lacks methods that mysql2 3 has. Install mysql2 3.';
    return loadParser()
      ? undefined
      : 'its statements need a parser. Run: npm install node-sql-parser';
  },
  watch,
};

async function readCatalog(login: Login, host: Host, recheck: () => void): Promise<MysqlCatalog> {
  const schema = await readSchema(login);
  const topic = `mysql triggers ${login.key}`;
  if (schema.showsTriggers) host.problems.resolve(topic);
  else
    host.problems.raise(topic, {
      code: 'track',
      level: 'warning',
      message:
        'MySQL hides its triggers from the app’s login, so any write drops all that was read from MySQL.',
      cure: 'Grant that login TRIGGER and SHOW VIEW on the app’s databases.',
    });
  return new MysqlCatalog(schema, recheck);
}

function watch(prototype: object, host: Host): Hooks {
  const patches = new Patches();
  const sessions = new WeakMap<Connection, Session>();
  const listened = new WeakSet<Connection>();
  const fresh = new WeakSet<Connection>();
  const databases = new Map<string, { login: Login; database: Database<MysqlCatalog> }>();
  const crowded = new Set<Pool>();

  function open(connection: Connection): Session {
    const given = new Login(prototype.constructor as ConnectionClass, connection.config);
    let known = databases.get(given.key);
    if (!known) {
      const database: Database<MysqlCatalog> = new Database(host, 'mysql', NAME, () =>
        readCatalog(given, host, () => database.recheck()),
      );
      databases.set(given.key, (known = { login: given, database }));
    }
    known.login.renew(given);
    const session = new Session(connection, known.database, known.login, fresh.delete(connection));
    sessions.set(connection, session);
    if (!listened.has(connection)) {
      listened.add(connection);
      // These come before the connection's own listeners, which call the app.
      for (const event of ['error', 'close'])
        connection.stream.prependListener(event, () => close(connection));
    }
    return session;
  }

  function close(connection: Connection): void {
    sessions.get(connection)?.reuse?.end();
    if (patches.isActive) sessions.get(connection)?.close();
  }

  const sessionOf = (connection: Connection) => sessions.get(connection) ?? open(connection);

  function add(connection: Connection, command: Command): void {
    noteConnection(connection);
    if (command.doneInsert) return watchCommand(command, patches, () => sessionOf(connection));
    if (command.onResult) command.onResult = bound(command.onResult);
    const { onResult, constructor } = command;
    if (constructor.name === 'ClientHandshake') fresh.add(connection);
    if (constructor.name === 'Prepare' && onResult && host.results)
      command.onResult = (...args) => {
        if (args[1] && patches.isActive) sessionOf(connection).settings?.notePrepared(args[1]);
        return onResult.apply(command, args);
      };
    if (!['ChangeUser', 'ResetConnection'].includes(constructor.name)) return;
    command.prependListener('end', () => {
      close(connection);
      sessions.delete(connection);
      fresh.delete(connection);
    });
  }

  patches.wrap(
    prototype,
    'addCommand',
    (inner) =>
      function (...args) {
        if (patches.isActive && !isOwn(this as object)) add(this as Connection, args[0] as Command);
        return inner.apply(this, args);
      },
  );
  if (host.results)
    patches.wrap(
      prototype,
      'writePacket',
      (inner) =>
        function (...args) {
          const isHeld = sessions.get(this as Connection)?.reuse?.takes(args[0] as Packet);
          return isHeld ? undefined : inner.apply(this, args);
        },
    );
  patches.wrap(
    pools.get(prototype) as object,
    'getConnection',
    (inner) =>
      function (...args) {
        const pool = this as Pool;
        const [callback] = args;
        if (!patches.isActive || typeof callback !== 'function') return inner.apply(this, args);
        args[0] = bound(callback as () => void);
        const result = inner.apply(this, args);
        if (pool._connectionQueue.length > 0) crowded.add(pool);
        return result;
      },
  );

  return {
    ready: Promise.resolve(),
    queued() {
      let count = 0;
      for (const pool of crowded) {
        count += pool._connectionQueue.length;
        if (pool._connectionQueue.length === 0) crowded.delete(pool);
      }
      return count;
    },
    remove: () => patches.remove(),
  };
}
