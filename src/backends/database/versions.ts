import { hash } from 'node:crypto';
import type { CurrentVersions } from '../decide.js';
import type { Versions } from '../store.js';
import { GENERATION, type Read, type Snapshot, type VersionRow } from './contract.js';
import type { AnyDatabase, Row } from './key-state.js';

export interface Reading extends CurrentVersions {
  row: Row | undefined;
  /** When the first of the tokens may be swept; 0 if one is missing. */
  keptUntil: number;
}

type RowRead = Pick<Read, 'key' | 'unless' | 'take'>;
type Found = Snapshot<Row['state']>;

/** Reads a key's row together with the versions that its entry depends on. */
export class VersionReader {
  /** As last seen. A read that finds others is repeated, with their marks. */
  #lengths = { text: '', numbers: [] as number[] };

  constructor(private readonly database: AnyDatabase) {}

  /** With `keepFor`, every token exists afterwards and lasts that long. It waits only if the database does. */
  read(of: RowRead, groups: Versions[], keepFor?: number, taken?: Row): Reading | Promise<Reading> {
    const { text, numbers } = this.#lengths;
    const tokens = [GENERATION];
    for (const group of groups) for (const name of group.tokens) tokens.push(name);
    const marks = groups.map((group) => marksOf(group, numbers));
    const finish = ({ row: found, versions }: Found) => {
      const row = taken ?? found;
      const lengths = versions.get(GENERATION)?.[4] ?? '';
      if (lengths === text) return this.#readingOf(row, versions, groups, marks);
      this.#lengths = { text: lengths, numbers: lengths.match(/\d+/g)?.map(Number) ?? [] };
      return row?.took ? this.read({}, groups, keepFor, row) : this.read(of, groups, keepFor);
    };
    const keep = this.#keep(keepFor);
    const { key, unless, take } = of;
    const asked = { key, unless, take, tokens, marks: text ? marks.flat() : [], keep };
    const read = this.database.read(asked);
    return 'versions' in read ? finish(read) : Promise.resolve(read).then(finish);
  }

  /** The row and the stamp, from a local database, which shows all its versions without being asked. */
  recall(key: string, groups: Versions[]): Reading | undefined {
    const found = this.database.local?.(key);
    const { text, numbers } = this.#lengths;
    if (found?.versions.get(GENERATION)?.[4] !== text) return undefined;
    let stamp = '';
    for (const group of groups)
      stamp += localStamp(found.versions, group.tokens, text ? marksOf(group, numbers) : undefined);
    return { row: found.row, stamp, invalidatedAt: 0, keptUntil: 0 };
  }

  /** The stamp of late tokens, as postgres/schema.ts also works it out. Undefined if one is missing. */
  async readLate(tokens: string[], keepFor?: number): Promise<CurrentVersions | undefined> {
    const { versions } = await this.database.read({ tokens, marks: [], keep: this.#keep(keepFor) });
    const rows = tokens.map((name) => versions.get(name));
    if (!rows.every((row) => row !== undefined)) return undefined;
    return {
      stamp: this.database.local ? localStamp(versions, tokens) : hash('sha256', valuesOf(rows)),
      invalidatedAt: rows.reduce((latest, row) => Math.max(latest, row[2]), 0),
    };
  }

  #readingOf(
    row: Found['row'],
    versions: Found['versions'],
    groups: Versions[],
    marks: string[][],
  ): Reading {
    let [stamp, invalidatedAt, keptUntil] = ['', 0, Infinity];
    for (const [index, { tokens }] of groups.entries()) {
      const rows = [GENERATION, ...tokens].map((name) => versions.get(name));
      for (const token of rows) keptUntil = Math.min(keptUntil, token?.[3] ?? 0);
      // An absent mark leaves no trace, or each new length would change every stamp.
      for (const name of marks[index] ?? []) if (versions.get(name)) rows.push(versions.get(name));
      for (const version of rows) invalidatedAt = Math.max(invalidatedAt, version?.[2] ?? 0);
      stamp += this.database.local
        ? localStamp(versions, tokens, marks[index])
        : hash('sha1', `${valuesOf(rows)},`).slice(0, 16);
    }
    return { row, stamp, invalidatedAt, keptUntil };
  }

  /** Longer than asked, so that a token which many entries share is seldom written. */
  #keep(ms: number | undefined): Read['keep'] {
    if (ms === undefined) return undefined;
    const until = this.database.now() + ms;
    return { until, to: until + 2000 + ms / 10 };
  }
}

const valuesOf = (rows: (VersionRow | undefined)[]) => rows.map((row) => row?.[1]).join();

const marksOf = (group: Versions, lengths: number[]) => lengths.map((n) => group.urlMark(n));

/** A local database counts its values up, so the greatest stands for them all, if no token is missing. */
function localStamp(versions: Found['versions'], tokens: string[], marks?: string[]): string {
  let greatest = Number(versions.get(GENERATION)?.[1]);
  for (const name of tokens) greatest = Math.max(greatest, +(versions.get(name)?.[1] ?? Infinity));
  if (marks)
    for (const name of marks) greatest = Math.max(greatest, +(versions.get(name)?.[1] ?? 0));
  return `${greatest};`;
}
