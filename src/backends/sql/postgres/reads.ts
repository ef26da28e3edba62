import { uniqueId } from '../../../config/ids.js';
import { steadyNow } from '../../memory/expiring-lru.js';
import type { KeyRow, Read, Snapshot, VersionRow } from '../../database/contract.js';
import type { Server } from './server.js';

type Reply = [fields: string, head: Buffer | null, body: Buffer | null];
type Fields = [
  key: string,
  format: number,
  revision: string,
  state: string,
  takenAt: number | null,
  markedUntil: number,
  took: boolean,
  late: string | null,
];

/** Answers any number of reads in one round trip, with each key and token asked for once. */
export async function readAll(server: Server, reads: Read[]): Promise<Snapshot[]> {
  const keys = new Map<string, string | undefined>();
  const takers = new Map<string, Read>();
  const [tokens, marks] = [new Set<string>(), new Set<string>()];
  const keeps = new Map<string, NonNullable<Read['keep']>>();
  let take: Read['take'];
  for (const read of reads) {
    const { key, keep } = read;
    if (key !== undefined) {
      const [known, unless] = [keys.get(key), read.unless];
      keys.set(
        key,
        known === undefined || unless === undefined || known === unless ? (known ?? unless) : '',
      );
      if (read.take && !takers.has(key)) takers.set(key, read);
      take = read.take ?? take;
    }
    for (const name of read.marks) marks.add(name);
    for (const name of read.tokens) {
      tokens.add(name);
      if (keep && keep.until > (keeps.get(name)?.until ?? 0)) keeps.set(name, keep);
    }
  }

  const kept = [...keeps.values()];
  const sentAt = steadyNow();
  const replies = await server.rows<Reply>(
    'prompt',
    `SELECT * FROM ${server.schema}.read_keys($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
    [
      ...[[...keys.keys()], [...keys.values()], [...takers.keys()], take?.at, take?.markedUntil],
      ...[[...tokens], [...marks], [...keeps.keys()]],
      ...[
        kept.map(({ until }) => until),
        kept.map(({ to }) => to),
        kept.length > 0 ? uniqueId() : null,
      ],
    ],
  );
  const [time, found] = JSON.parse((replies.pop() as Reply)[0]) as [number, VersionRow[]];
  server.clock.observe(sentAt, [time, time]);
  const versions = new Map(found.map((row) => [row[0], row]));
  const rows = new Map(replies.map(rowOf));
  return reads.map((read) => {
    const row = read.key === undefined ? undefined : rows.get(read.key);
    const tookByAnother = row?.took && takers.get(read.key as string) !== read;
    return { row: tookByAnother ? { ...row, took: false } : row, versions };
  });
}

function rowOf([fields, head, body]: Reply): [string, KeyRow] {
  const [key, format, revision, state, at, markedUntil, took, late] = JSON.parse(fields) as Fields;
  const record = head && body ? { head, body } : undefined;
  const taken = at === null ? undefined : { at, markedUntil };
  return [key, { format, revision, state, record, taken, took, late: late ?? undefined }];
}
