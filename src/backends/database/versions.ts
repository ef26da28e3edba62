import { hash } from 'node:crypto';
import type { CurrentVersions } from '../decide.js';
import type { Versions } from '../store.js';
import { GENERATION, type Read, type Snapshot } from './contract.js';
import type { AnyDatabase, Row } from './key-state.js';

export interface Reading extends CurrentVersions {
  row: Row | undefined;
  /** When the first of the tokens may be swept; 0 if one is missing. */
  keptUntil: number;
}

type RowRead = Pick<Read, 'key' | 'unless' | 'take'>;

/** A stamp that stays in this process is not hashed up to this length. */
const SHORT = 64;

/** Reads a key's row together with the versions that its entry depends on. */
export class VersionReader {
  /** As last seen. A read that finds others is repeated, with their marks. */
  #lengths = { text: '', numbers: [] as number[] };

  constructor(private readonly database: AnyDatabase) {}

  /** With `keepFor`, every token exists afterwards and lasts that long. It waits only if the database does. */
  read(of: RowRead, groups: Versions[], keepFor?: number, taken?: Row): Reading | Promise<Reading> {
    const lengths = this.#lengths;
    const [tokens, marks] = [[GENERATION], [] as string[]];
    for (const group of groups) {
      for (const name of group.tokens) tokens.push(name);
      for (const length of lengths.numbers) marks.push(group.urlMark(length));
    }
    const finish = ({ row: found, versions }: Snapshot<Row['state']>) => {
      const row = taken ?? found;
      const text = versions.get(GENERATION)?.[4] ?? '';
      if (text === lengths.text) return this.#stamp(row, versions, groups, marks);
      this.#lengths = { text, numbers: text === '' ? [] : text.trim().split(' ').map(Number) };
      return row?.took ? this.read({}, groups, keepFor, row) : this.read(of, groups, keepFor);
    };
    const { key, unless, take } = of;
    const read = this.database.read({
      key,
      unless,
      take,
      tokens,
      marks,
      keep: this.#keep(keepFor),
    });
    return 'versions' in read ? finish(read) : Promise.resolve(read).then(finish);
  }

  /** The stamp of late tokens, as postgres/schema.ts also works it out. Undefined if one is missing. */
  async readLate(tokens: string[], keepFor?: number): Promise<CurrentVersions | undefined> {
    const { versions } = await this.database.read({ tokens, marks: [], keep: this.#keep(keepFor) });
    const rows = tokens.map((name) => versions.get(name));
    if (!rows.every((row) => row !== undefined)) return undefined;
    return {
      stamp: this.#sum(rows.map((row) => row[1]).join(), 'sha256', 64),
      invalidatedAt: rows.reduce((latest, row) => Math.max(latest, row[2]), 0),
    };
  }

  /** `marks` has an equal share for each group. */
  #stamp(
    row: Row | undefined,
    versions: Snapshot['versions'],
    groups: Versions[],
    marks: string[],
  ): Reading {
    const generation = versions.get(GENERATION);
    const reading = {
      row,
      stamp: '',
      invalidatedAt: generation?.[2] ?? 0,
      keptUntil: generation?.[3] ?? 0,
    };
    let next = 0;
    for (const group of groups) {
      let text = `${generation?.[1] ?? ''},`;
      for (const name of group.tokens) {
        const token = versions.get(name);
        text += `${token?.[1] ?? ''},`;
        reading.invalidatedAt = Math.max(reading.invalidatedAt, token?.[2] ?? 0);
        reading.keptUntil = Math.min(reading.keptUntil, token?.[3] ?? 0);
      }
      // An absent mark leaves no trace, or each new length would change every stamp.
      for (const end = next + marks.length / groups.length; next < end; next++) {
        const mark = versions.get(marks[next] as string);
        if (mark) text += `${mark[1]},`;
        reading.invalidatedAt = Math.max(reading.invalidatedAt, mark?.[2] ?? 0);
      }
      reading.stamp += this.#sum(text, 'sha1', 16);
    }
    return reading;
  }

  #sum(text: string, algorithm: string, length: number): string {
    if (this.database.local && text.length <= SHORT) return `${text};`;
    return hash(algorithm, text).slice(0, length);
  }

  /** Longer than asked, so that a token which many entries share is seldom written. */
  #keep(ms: number | undefined): Read['keep'] {
    if (ms === undefined) return undefined;
    const until = this.database.now() + ms;
    return { until, to: until + 2000 + ms / 10 };
  }
}
