// Schema version 1. Times are on the server's clock, and a TTL index removes what is past `expiresAt`.
import type { MongoClient, ReadConcern } from 'mongodb';
import { uniqueId } from '../../config/ids.js';
import { sqlNameOf } from '../sql/names.js';

interface Expiring {
  _id: string;
  expiresAt: Date;
}

/** A key's row, a token, a URL mark or the generation. They share a collection, so a hit is one query. */
export interface Row extends Expiring {
  format?: number;
  revision?: string;
  state?: string;
  entryId?: string;
  head?: Buffer;
  body?: Buffer;
  value?: string;
  invalidatedAt?: number;
  /** Of a mark, once it is known. */
  generation?: string;
  /** The rest is the generation's. `origin` and `beat` are explained in server.ts. */
  lengths?: number[];
  marks?: number;
  schema?: number;
  origin?: string;
  beat?: number;
}

export interface Field extends Expiring {
  book: string;
  name: string;
  value: number | Buffer;
}

/** It sorts last, so a query reads it after the marks that it vouches for. */
export const GENERATION_ID = '~';

export const newGeneration = (at: number) => ({
  $set: { value: uniqueId(), lengths: [], marks: 0 },
  $max: { invalidatedAt: at },
});

export const dateOf = (ms: number): Date => new Date(Math.ceil(ms));

export function collectionsOf(client: MongoClient, prefix: string) {
  // Whatever the URL says. No write waits for a replica or the disk: see server.ts.
  const db = client.db(undefined, {
    readPreference: 'primary',
    readConcern: { level: 'local' } as ReadConcern,
    writeConcern: { w: 1 },
  });
  const name = sqlNameOf(prefix);
  return {
    db,
    rows: db.collection<Row>(`${name}_rows`),
    parts: db.collection<Expiring & { data: Buffer }>(`${name}_parts`),
    fields: db.collection<Field>(`${name}_ledger`),
  };
}

export type Collections = ReturnType<typeof collectionsOf>;

/** Changes when one of the collections is dropped and made again, as a restore does. */
export async function identityOf({ db, rows, parts, fields }: Collections): Promise<string> {
  const $in = [rows, parts, fields].map(({ collectionName }) => collectionName);
  const found = await db.listCollections({ name: { $in } }, { nameOnly: false }).toArray();
  return JSON.stringify(found.map(({ info }) => info?.uuid?.toString('hex')).sort());
}

export async function createIndexes({ rows, parts, fields }: Collections): Promise<void> {
  const expiry = { key: { expiresAt: 1 }, expireAfterSeconds: 0 };
  await Promise.all([
    rows.createIndexes([expiry]),
    parts.createIndexes([expiry]),
    fields.createIndexes([expiry, { key: { book: 1, expiresAt: 1 } }]),
  ]);
}
