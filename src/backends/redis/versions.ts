import { uniqueId } from '../../config/ids.js';
import { MAX_URL_MARKS, type Invalidation, type Versions } from '../store.js';
import { defineScripts, isCluster, type Client } from './connection.js';
import { invalidateBoard, invalidateTokens, readVersion } from './lua/versions.js';

/** What a script needs in order to work out a stamp. */
export interface StampQuery {
  groups: number;
  lengths: string;
  marks: string[];
  board?: string[];
  tokens?: string[];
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
  async read(all: Versions[], keep?: number): Promise<StampQuery> {
    const query = this.query(all);
    const asked = keep === undefined ? {} : { seed: `0/${uniqueId()}`, ms: keep };
    const [board, ...tokens] = await Promise.all(
      this.addKeys([], all).map(async (key, index) => {
        const argument = JSON.stringify(index === 0 ? { ...asked, marks: query.marks } : asked);
        return ((await this.#scripts.readVersion([key], argument)) as Buffer[]).map(String);
      }),
    );
    return { ...query, board, tokens: tokens.flat() };
  }

  async invalidate({ all, tokens, urlMarks }: Invalidation, now: number): Promise<void> {
    const value = `${now}/${uniqueId()}`;
    const keys = tokens.map((token) => this.tokenKey(token));
    const step = this.apart ? 1 : 500;
    const calls = [];
    for (let start = 0; start < keys.length; start += step) {
      calls.push(
        this.#scripts.invalidateTokens(keys.slice(start, start + step), value, this.fenceMs),
      );
    }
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
