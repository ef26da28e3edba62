import { GENERATION, type KeyRow, type Read } from '../database/contract.js';
import type { Snapshot, VersionRow } from '../database/contract.js';
import { GENERATION_ID, type Row } from './collections.js';
import type { Server } from './server.js';

export const keyId = (key: string): string => `e${key}`;
export const markId = (name: string): string => `m${name}`;
export const tokenId = (name: string): string => (name === GENERATION ? GENERATION_ID : `t${name}`);

/** Answers any number of reads with one query, in the order of `_id`: rows, marks, then tokens. */
export function readAll(server: Server, reads: Read[]): Promise<Snapshot[]> {
  const ids = new Set([GENERATION_ID]);
  /** The keys whose record is asked for, each with the id of the entry that all who ask have. */
  const asked = new Map<string, string>();
  for (const { key, unless, tokens, marks } of reads) {
    for (const name of tokens) ids.add(tokenId(name));
    for (const name of marks) ids.add(markId(name));
    if (key === undefined) continue;
    const id = keyId(key);
    ids.add(id);
    if (unless !== undefined) asked.set(id, (asked.get(id) ?? unless) === unless ? unless : '');
  }
  const [wanted, held] = [[...asked.keys()], [...asked.values()]].map(($literal) => ({ $literal }));
  const sends = { $and: [{ $in: ['$_id', wanted] }, { $not: { $in: ['$entryId', held] } }] };
  const record = { $cond: [sends, { head: '$head', body: '$body' }, '$$REMOVE'] };
  const options = { projection: { ...FIELDS, record }, sort: { _id: 1 as const } };

  return server.run(async ({ rows }) => {
    const check = server.checker();
    const found = await rows
      .find<Found>({ _id: { $in: [...ids] } }, { ...options, batchSize: ids.size + 1 })
      .toArray();
    const byId = new Map(found.map((row) => [row._id, row]));
    const generation = byId.get(GENERATION_ID);
    check(generation);
    const versions = new Map<string, VersionRow>();
    for (const row of found) {
      if (row.value === undefined || (row.generation ?? generation?.value) !== generation?.value)
        continue;
      const name = row === generation ? GENERATION : row._id.slice(1);
      const lengths = row.lengths?.map((length) => `${length} `).join('') ?? '';
      versions.set(name, [name, row.value, row.invalidatedAt ?? 0, Number(row.expiresAt), lengths]);
    }
    return reads.map(({ key }) => ({
      row: key === undefined ? undefined : keyRowOf(byId.get(keyId(key))),
      versions,
    }));
  });
}

type Found = Row & { record?: Pick<Row, 'head' | 'body'> };

const FIELDS = {
  ...{ format: 1, revision: 1, state: 1, value: 1, invalidatedAt: 1, expiresAt: 1 },
  ...{ generation: 1, lengths: 1, origin: 1, beat: 1 },
};

function keyRowOf(row: Found | undefined): KeyRow | undefined {
  if (row?.revision === undefined) return undefined;
  const { head, body } = row.record ?? {};
  const record = Buffer.isBuffer(head) && Buffer.isBuffer(body) ? { head, body } : undefined;
  return { format: Number(row.format), revision: row.revision, state: String(row.state), record };
}
