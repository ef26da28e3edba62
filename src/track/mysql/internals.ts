// The parts of mysql2 that are watched. Its own types leave them out.
import type { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { untraced } from '../../backends/database/untraced.js';

export type Failure = Error & { code?: string; errno?: number; fatal?: boolean };

export interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
  eofWarningCount(): number;
}

export type PacketClass = new (id: number, buffer: Buffer, start: number, end: number) => Packet;

/** A command's state: it takes a packet, and returns the next state unless it is done. */
export type Step = (packet: Packet, connection: Connection) => Step | null;

export interface Prepared {
  id?: number;
  query?: unknown;
}

export interface Command extends EventEmitter {
  sql?: unknown;
  statement?: Prepared;
  onResult?: ((error?: Failure | null, ...results: unknown[]) => unknown) | undefined;
  start: Step;
  /** Takes an OK packet. Only the commands that run SQL have it. */
  doneInsert?: (header: { serverStatus?: number }) => unknown;
}

export interface Connection extends EventEmitter {
  config: Record<string, unknown>;
  stream: EventEmitter & { destroy(): void };
  threadId: number | null;
  serverStatus?: number;
  _handshakePacket?: { statusFlags?: number } | null;
  _command?: Command | null;
  sequenceId: number;
  writePacket(packet: Packet): void;
  handlePacket(packet: Packet): void;
  query(options: object, callback: (error: Failure | null, rows: never) => void): unknown;
  end(callback: () => void): void;
}

export interface Pool {
  _allConnections: { get(index: number): Connection };
  _connectionQueue: { length: number };
  getConnection(callback: () => void): void;
}

export type ConnectionClass = new (options: { config: object }) => Connection;

/** The prototypes that all connections and all pools of one copy of mysql2 have. */
export interface Prototypes {
  connection: object | undefined;
  pool: object | undefined;
}

function ownerOf(object: unknown, method: string): object | undefined {
  if (typeof object !== 'object' || !object) return undefined;
  // A tracer may have given a subclass a method of its own.
  return (
    ownerOf(Object.getPrototypeOf(object), method) ??
    (Object.hasOwn(object, method) ? object : undefined)
  );
}

export function prototypesOf(module: object): Prototypes {
  const { Connection, Pool, createPool } = module as {
    Connection: { prototype: object };
    Pool?: { prototype: object };
    createPool: (options: object) => { pool: Pool };
  };
  const of = (connection: unknown, pool: unknown) => ({
    connection: ownerOf(connection, 'addCommand'),
    pool: ownerOf(pool, 'getConnection'),
  });
  if (!('PromisePool' in module)) return of(Connection.prototype, Pool?.prototype);
  // mysql2/promise exports only wrappers. A pool on a stream that leads nowhere shows what they wrap.
  return untraced(() => {
    const { pool } = createPool({ stream: () => new PassThrough(), connectTimeout: 0 });
    pool.getConnection(() => undefined);
    return of(pool._allConnections.get(0), pool);
  });
}
