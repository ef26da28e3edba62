import { hash } from 'node:crypto';
import type { CurrentVersions } from '../decide.js';
import type { Versions } from '../store.js';
import { GENERATION, type Database, type KeyRow, type Read } from './contract.js';

export interface Reading extends CurrentVersions {
  row: KeyRow | undefined;
  /** When the first of the tokens may be swept; 0 if one is missing. */
  keptUntil: number;
}

type RowRead = Pick<Read, 'key' | 'unless' | 'take'>;

/** Reads a key's row together with the versions that its entry depends on. */
export class VersionReader {
  /** As last seen. A read that finds others is repeated, with their marks. */
  #lengths = '';

  constructor(private readonly database: Database) {}

  /** With `keepFor`, every token exists afterwards and lasts at least that long. */
  async read(of: RowRead, groups: Versions[], keepFor?: number): Promise<Reading> {
    const tokens = [GENERATION];
    for (const group of groups) tokens.push(...group.tokens);
    const keep = this.#keep(keepFor);
    let taken: KeyRow | undefined;
    for (;;) {
      const lengths = this.#lengths;
      const numbers = lengths === '' ? [] : lengths.trim().split(' ').map(Number);
      const marks = groups.map((group) => numbers.map((length) => group.urlMark(length)));
      const asked = taken ? {} : of;
      const read = await this.database.read({ ...asked, tokens, marks: marks.flat(), keep });
      const row = taken ?? read.row;
      const generation = read.versions.get(GENERATION);
      this.#lengths = generation?.[4] ?? '';
      if (this.#lengths !== lengths) {
        if (row?.took) taken = row;
        continue;
      }

      let [stamp, invalidatedAt, keptUntil] = ['', 0, Infinity];
      for (const [index, group] of groups.entries()) {
        let text = '';
        for (const name of [GENERATION, ...group.tokens]) {
          const token = read.versions.get(name);
          text += `${token?.[1] ?? ''},`;
          invalidatedAt = Math.max(invalidatedAt, token?.[2] ?? 0);
          keptUntil = Math.min(keptUntil, token?.[3] ?? 0);
        }
        // An absent mark leaves no trace, or each new length would change every stamp.
        for (const name of marks[index] ?? []) {
          const mark = read.versions.get(name);
          if (mark) text += `${mark[1]},`;
          invalidatedAt = Math.max(invalidatedAt, mark?.[2] ?? 0);
        }
        stamp += hash('sha1', text).slice(0, 16);
      }
      return { row, stamp, invalidatedAt, keptUntil };
    }
  }

  /** The stamp of late tokens, as postgres/schema.ts also works it out. Undefined if one is missing. */
  async readLate(tokens: string[], keepFor?: number): Promise<CurrentVersions | undefined> {
    const { versions } = await this.database.read({ tokens, marks: [], keep: this.#keep(keepFor) });
    const rows = tokens.map((name) => versions.get(name));
    if (!rows.every((row) => row !== undefined)) return undefined;
    return {
      stamp: hash('sha256', rows.map((row) => row[1]).join()),
      invalidatedAt: rows.reduce((latest, row) => Math.max(latest, row[2]), 0),
    };
  }

  /** Longer than asked, so that a token which many entries share is seldom written. */
  #keep(ms: number | undefined): Read['keep'] {
    if (ms === undefined) return undefined;
    const until = this.database.now() + ms;
    return { until, to: until + 2000 + ms / 10 };
  }
}
