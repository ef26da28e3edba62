// The driver exports neither its connections nor its servers, so they are taken from its own files.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export interface Internals {
  connection: object;
  server: object;
}

/** The prototypes to wrap, or why they cannot be had. */
export function internalsOf(MongoClient: object): Internals | string {
  const { cache } = createRequire(import.meta.url);
  const exported = (file: string, name: string): unknown =>
    Reflect.get(Object(cache[file]?.exports), name);
  const home = Object.keys(cache).find(
    (file) => file.endsWith('mongo_client.js') && exported(file, 'MongoClient') === MongoClient,
  );
  if (!home) return 'its files are not among Node’s modules. Keep mongodb out of the bundle.';
  const prototypeOf = (file: string, name: string) =>
    Object(Reflect.get(Object(exported(join(dirname(home), file), name)), 'prototype')) as object;
  const connection = prototypeOf('cmap/connection.js', 'Connection');
  const server = prototypeOf('sdam/server.js', 'Server');
  const pool = prototypeOf('cmap/connection_pool.js', 'ConnectionPool');
  const isWhole =
    'command' in connection &&
    'command' in server &&
    'waitQueueSize' in pool &&
    'inTransaction' in prototypeOf('sessions.js', 'ClientSession') &&
    'isStarting' in prototypeOf('transactions.js', 'Transaction');
  if (!isWhole) return 'it lacks methods that mongodb 6 and 7 have. Install one of those.';
  const { version } = createRequire(home)('../package.json') as { version: string };
  if (!/^[67]\./.test(version)) return `it is version ${version}. Install mongodb 6 or 7.`;
  return { connection, server };
}
