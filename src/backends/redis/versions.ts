import { hash } from 'node:crypto';
import { uniqueId } from '../../config/ids.js';
import { inSteps } from '../steps.js';
import { MAX_URL_MARKS, type Invalidation, type Versions } from '../store.js';
import { defineScripts, isCluster, type Client } from './connection.js';
import { invalidateBoard, invalidateTokens, readVersion } from './lua/versions.js';

/** What a script needs in order to work out a stamp. */
export interface StampQuery {
  groups: number;
  lengths: string;
  marks: string[];
}

/** The same with the values, as a cluster's scripts need it. `board` is as `readBoard` gives it. */
export interface VersionValues extends StampQuery {
  board: string[];
  tokens: string[];
}

/** As `readStamp` works it out in the scripts. */
export function stampOfValues({ groups, board, tokens }: VersionValues): string {
  const [, generation, ...marks] = board;
  let stamp = '';
  for (let group = 0; group < groups; group++) {
    const share = (all: string[]) =>
      all.slice((group * all.length) / groups, ((group + 1) * all.length) / groups).join();
    let text = `,${generation},${share(tokens)},${share(marks)}`;
    if (marks.length > 0) text = text.replace(/,+/g, ',');
    stamp += hash('sha1', text.replace(/,+$/, '')).slice(0, 16);
  }
  return stamp;
}

/** Tokens and URL marks in Redis. */
export class RedisVersions {
  readonly board: string;
  /** On a cluster, versions are in other slots than entries, so scripts cannot read them. */
  apart: boolean;
  readonly #scripts;
  #lengthsText = '';
  #lengths: number[] = [];

  constructor(
    client: Client,
    private readonly prefix: string,
    readonly fenceMs: number,
  ) {
    this.board = `${prefix}:{board}`;
    this.apart = isCluster(client);
    this.#scripts = defineScripts(client, { invalidateBoard, invalidateTokens, readVersion });
  }

  /** Adds the keys of the board and of the tokens to `keys`. */
  addKeys(keys: string[], all: Versions[]): string[] {
    keys.push(this.board);
    for (const { tokens } of all) for (const token of tokens) keys.push(this.tokenKey(token));
    return keys;
  }

  query(all: Versions[]): StampQuery {
    const marks: string[] = [];
    for (const versions of all) for (const n of this.#lengths) marks.push(versions.urlMark(n));
    return { groups: all.length, lengths: this.#lengthsText, marks };
  }

  /** Takes note of which URL prefix lengths have marks. */
  learn(lengths: string): void {
    this.#lengthsText = lengths;
    this.#lengths = (lengths.match(/\d+/g) ?? []).slice(0, 200).map(Number);
  }

  /** Reads the versions slot by slot. With `keep`, they are created and prolonged. */
  async read(all: Versions[], keep?: number): Promise<VersionValues> {
    const query = this.query(all);
    const asked = keep === undefined ? {} : { seed: `0/${uniqueId()}`, ms: keep };
    const [board = [], ...tokens] = await Promise.all(
      this.addKeys([], all).map(async (key, index) => {
        const argument = JSON.stringify(index === 0 ? { ...asked, marks: query.marks } : asked);
        return ((await this.#scripts.readVersion([key], argument)) as Buffer[]).map(String);
      }),
    );
    const [lengths = ''] = board;
    if (lengths === query.lengths) return { ...query, board, tokens: tokens.flat() };
    this.learn(lengths);
    return this.read(all, keep);
  }

  async invalidate({ all, tokens, urlMarks }: Invalidation, now: number): Promise<void> {
    const value = `${now}/${uniqueId()}`;
    const keys = tokens.map((token) => this.tokenKey(token));
    const calls = inSteps(keys, this.apart ? 1 : 500).map((some) =>
      this.#scripts.invalidateTokens(some, value, this.fenceMs),
    );
    if (all || urlMarks.length > 0) {
      const change = { value, all, marks: urlMarks, ms: this.fenceMs, most: MAX_URL_MARKS };
      calls.push(this.#scripts.invalidateBoard([this.board], JSON.stringify(change)));
    }
    await Promise.all(calls);
  }

  tokenKey(token: string): string {
    return `${this.prefix}:t:${token}`;
  }
}
