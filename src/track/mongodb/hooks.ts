// Watches mongodb where a connection sends a command, beneath cursors, retries and Mongoose.
import { isOwn } from '../../backends/database/own-connections.js';
import type { Host } from '../database.js';
import { Patches, type Driver, type Hooks } from '../driver.js';
import { currentScope, noteConnection } from '../scope.js';
import { isRoutine } from './command.js';
import { internalsOf, type Internals } from './internals.js';
import type { Fields } from './values.js';
import { Watcher, type Session } from './watcher.js';

interface Options {
  session?: Session;
  noResponse?: boolean;
  writeConcern?: { w?: unknown };
}

interface Pool {
  waitQueueSize: number;
  currentCheckedOutCount: number;
  options: { maxPoolSize: number };
}

export const mongodb: Driver = {
  name: 'mongodb',
  find: (module) =>
    'MongoClient' in module && 'Collection' in module && !('Schema' in module)
      ? (module.MongoClient as object)
      : undefined,
  fault(found) {
    const internals = internalsOf(found);
    return typeof internals === 'string' ? internals : undefined;
  },
  watch: (found, host) => watch(internalsOf(found) as Internals, host),
};

/** Every caller passes through the queue, even when a connection is free. */
const waitingIn = ({ waitQueueSize, currentCheckedOutCount, options: { maxPoolSize } }: Pool) =>
  maxPoolSize > 0 ? waitQueueSize + currentCheckedOutCount - maxPoolSize : 0;

function watch({ connection, server }: Internals, host: Host): Hooks {
  const patches = new Patches();
  const watcher = new Watcher(host);
  const crowded = new Set<Pool>();

  function start(args: unknown[], hasCallback: boolean) {
    const [{ db }, given, options] = args as [{ db: string }, Fields, Options | undefined];
    // Only handshakes and heartbeats have no session.
    const session = options?.session;
    if (!session || isOwn(session.client)) return undefined;
    const body = given instanceof Map ? (Object.fromEntries(given) as Fields) : given;
    const [name] = Object.keys(body);
    if (name === undefined || isRoutine(name)) return undefined;
    const concern = (body.writeConcern as Options['writeConcern']) ?? options.writeConcern;
    const isAcknowledged = !options.noResponse && concern?.w !== 0;
    // A pool of callbacks runs one caller's command in another's turn.
    const owner = hasCallback ? undefined : currentScope();
    return watcher.start({ db, name, body, session, owner, isAcknowledged });
  }

  patches.wrap(
    connection,
    'command',
    (inner) =>
      function (...args) {
        // Early versions of 6 take a callback where later ones take the class of the reply.
        const callback = args[3];
        const hasCallback = typeof callback === 'function' && !('make' in callback);
        const finish = patches.isActive && start(args, hasCallback);
        if (!finish) return inner.apply(this, args);
        noteConnection(this as object);
        if (hasCallback) {
          args[3] = (error: unknown, reply: unknown) => {
            finish(error, reply);
            (callback as typeof finish)(error, reply);
          };
          return inner.apply(this, args);
        }
        // V8 follows a chain of promises for a stack trace, but not a promise with two reactions.
        return (inner.apply(this, args) as Promise<unknown>).then(
          (reply) => {
            finish(undefined, reply);
            return reply;
          },
          (error: unknown) => {
            finish(error ?? true, undefined);
            throw error;
          },
        );
      },
  );
  patches.wrap(
    server,
    'command',
    (inner) =>
      function (...args) {
        const result = inner.apply(this, args);
        const { pool, topology } = this as { pool: Pool; topology: { client: object } };
        if (patches.isActive && waitingIn(pool) > 0 && !isOwn(topology.client)) crowded.add(pool);
        return result;
      },
  );

  return {
    ready: Promise.resolve(),
    queued() {
      let count = 0;
      for (const pool of crowded) {
        const waiting = waitingIn(pool);
        if (waiting > 0) count += waiting;
        else crowded.delete(pool);
      }
      return count;
    },
    remove: () => patches.remove(),
  };
}
