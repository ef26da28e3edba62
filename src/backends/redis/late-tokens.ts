import { hash } from 'node:crypto';
import { uniqueId } from '../../config/ids.js';
import { defineScripts, type Client } from './connection.js';
import { droppedSince, noteDrops, readLate } from './lua/late-tokens.js';
import type { RedisVersions } from './versions.js';
import { inSteps } from '../steps.js';
import type { Since } from '../store.js';

/** Well within what Lua can unpack. */
const STEP = 2000;

/** As the lookup script works it out. */
const stampOf = (tokens: readonly string[], values: string[]) =>
  hash('sha1', `${tokens.join(' ')},${values.join(',')}`);

/** Tokens that an entry takes on once its handler has run. */
export class RedisLateTokens {
  readonly #scripts;
  readonly #keys: string[];
  #asked: { tokens: Set<string>; values: Promise<Map<string, string>> } | undefined;

  constructor(
    private readonly client: Client,
    private readonly versions: RedisVersions,
  ) {
    this.#scripts = defineScripts(client, { noteDrops, droppedSince, readLate });
    this.#keys = [versions.board, `${versions.board}:drops`];
  }

  async noteDrops(tokens: readonly string[], now: number): Promise<void> {
    const note = (some: string[]) =>
      this.#scripts.noteDrops(this.#keys, String(now), this.versions.fenceMs, ...some);
    await Promise.all(inSteps(tokens, STEP).map(note));
  }

  lastDrop(): Promise<string | null> {
    return this.client.hget(this.versions.board, 'dropped');
  }

  async pin(
    tokens: string[],
    { startedAt, lastDrop = startedAt }: Since,
    ttl: number,
  ): Promise<string | undefined> {
    const values = await this.#read(tokens, [`0/${uniqueId()}`, ttl]);
    // A token's own time also shows the invalidations of a release that kept no drops.
    if (values.some((value) => Number.parseFloat(value) > startedAt)) return undefined;
    const since = Math.min(startedAt, lastDrop);
    const ask = (some: string[]) => this.#scripts.droppedSince(this.#keys, String(since), ...some);
    const answers = await Promise.all(inSteps(tokens, STEP).map(ask));
    return answers.includes(1) ? undefined : stampOf(tokens, values);
  }

  /** Those that are asked for together share one command. */
  async stampOf(tokens: string[]): Promise<string> {
    const asked = (this.#asked ??= this.#gather());
    for (const token of tokens) asked.tokens.add(token);
    const values = await asked.values;
    return stampOf(
      tokens,
      tokens.map((token) => values.get(token) ?? ''),
    );
  }

  #gather() {
    const tokens = new Set<string>();
    const values = Promise.resolve().then(async () => {
      this.#asked = undefined;
      const names = [...tokens];
      const found = await this.#read(names, []);
      return new Map(names.map((name, index) => [name, found[index] ?? '']));
    });
    return { tokens, values };
  }

  async #read(tokens: string[], seeding: (string | number)[]): Promise<string[]> {
    const keys = tokens.map((token) => this.versions.tokenKey(token));
    const read = (some: string[]) => this.#scripts.readLate(some, ...seeding) as Promise<Buffer[]>;
    const values = await Promise.all(inSteps(keys, this.versions.apart ? 1 : STEP).map(read));
    return values.flat().map(String);
  }
}
