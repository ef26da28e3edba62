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
type Rows = (VersionRow | undefined)[];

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
    const marks = groups.map((group) => numbers.map((length) => group.urlMark(length)));
    const finish = ({ row: found, versions }: Found) => {
      const row = taken ?? found;
      const lengths = versions.get(GENERATION)?.[4] ?? '';
      if (lengths === text) return this.#readingOf(row, versions, groups, marks);
      this.#lengths = { text: lengths, numbers: lengths.match(/\d+/g)?.map(Number) ?? [] };
      return row?.took ? this.read({}, groups, keepFor, row) : this.read(of, groups, keepFor);
    };
    const { key, unless, take } = of;
    const keep = this.#keep(keepFor);
    const read = this.database.read({
      key,
      unless,
      take,
      tokens,
      marks: ([] as string[]).concat(...marks),
      keep,
    });
    return 'versions' in read ? finish(read) : Promise.resolve(read).then(finish);
  }

  /** A shorter `read`, for a local database, which shows all its versions without being asked. */
  recall(key: string, groups: Versions[]): Reading | undefined {
    const found = this.database.local?.(key);
    const { text, numbers } = this.#lengths;
    if (found?.versions.get(GENERATION)?.[4] !== text) return undefined;
    const marks = text ? groups.map((group) => numbers.map((length) => group.urlMark(length))) : [];
    return this.#readingOf(found.row, found.versions, groups, marks);
  }

  /** The stamp of late tokens, as postgres/schema.ts also works it out. Undefined if one is missing. */
  async readLate(tokens: string[], keepFor?: number): Promise<CurrentVersions | undefined> {
    const { versions } = await this.database.read({ tokens, marks: [], keep: this.#keep(keepFor) });
    const rows = tokens.map((name) => versions.get(name));
    if (!rows.every((row) => row !== undefined)) return undefined;
    return {
      stamp: this.database.local ? greatestOf(rows) : hash('sha256', valuesOf(rows)),
      invalidatedAt: rows.reduce((latest, row) => Math.max(latest, row[2]), 0),
    };
  }

  #readingOf(
    row: Found['row'],
    versions: Found['versions'],
    groups: Versions[],
    marks: string[][],
  ): Reading {
    let stamp = '';
    let invalidatedAt = 0;
    let keptUntil = Infinity;
    for (let index = 0; index < groups.length; index++) {
      const rows = [versions.get(GENERATION)];
      for (const name of (groups[index] as Versions).tokens) rows.push(versions.get(name));
      for (const token of rows) keptUntil = Math.min(keptUntil, token?.[3] ?? 0);
      // An absent mark leaves no trace, or each new length would change every stamp.
      for (const name of marks[index] ?? []) {
        const mark = versions.get(name);
        if (mark) rows.push(mark);
      }
      for (const version of rows) invalidatedAt = Math.max(invalidatedAt, version?.[2] ?? 0);
      stamp += this.database.local
        ? greatestOf(rows)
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

const valuesOf = (rows: Rows) => rows.map((row) => row?.[1]).join();

/** A local database counts its values up, so the greatest stands for them all, if none is missing. */
function greatestOf(rows: Rows): string {
  let greatest = 0;
  for (const row of rows) greatest = Math.max(greatest, row ? Number(row[1]) : Infinity);
  return `${greatest};`;
}
