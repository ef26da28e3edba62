import { hash } from 'node:crypto';
import { steadyNow } from '../memory/expiring-lru.js';
import { SharedClock, type TimeReading } from '../shared-clock.js';
import { defineScripts, mastersOf, type Client } from './connection.js';
import { adoptServer, checkWritable, time, timeFromExpiry } from './lua/server.js';
import type { Feature } from './problems.js';
import { refusalOf, isReply } from './refusals.js';

export interface ServerHooks {
  /** Runs on each new connection, before its server is trusted. */
  prepare(): Promise<void>;
  onWithheld(feature: Feature, withheld: boolean): void;
}

/** Knows whether the server behind a connection can be trusted yet, and what time it is there. */
export class ServerWatch {
  readonly clock = new SharedClock();
  readonly #scripts;
  /** Counts connections, so that a check that one of them outlived does not vouch for the next. */
  #epoch = 0;
  #trusted = -1;
  #masters = '';
  #hasTime = true;
  #check: Promise<void> | undefined;

  constructor(
    private readonly client: Client,
    private readonly board: string,
    private readonly hooks: ServerHooks,
  ) {
    this.#scripts = defineScripts(client, { adoptServer, checkWritable, time, timeFromExpiry });
    for (const event of ['close', '+node', '-node']) client.on(event, () => (this.#epoch += 1));
    client.on('refresh', () => this.#noteMasters());
  }

  get trusted(): boolean {
    return this.#trusted === this.#epoch;
  }

  /** Resolves if the server can be trusted, and would record an invalidation. */
  async ping(): Promise<void> {
    if (this.client.status !== 'ready') throw new Error('Redis is not connected');
    const checking = this.trusted
      ? this.#sampleClock()
      : (this.#check ??= this.#adopt().finally(() => (this.#check = undefined)));
    await Promise.all([checking, this.#scripts.checkWritable([this.board])]);
  }

  async #sampleClock(): Promise<void> {
    const sentAt = steadyNow();
    this.clock.observe(sentAt, await this.#readTime());
  }

  async #readTime(): Promise<TimeReading> {
    if (this.#hasTime) {
      try {
        const [seconds, micros] = (await this.#scripts.time([this.board])) as Buffer[];
        const now = Number(String(seconds)) * 1000 + Number(String(micros)) / 1000;
        this.hooks.onWithheld('time', false);
        return [now, now];
      } catch (error) {
        if (refusalOf(error) !== 'denied') throw error;
      }
    }
    const now = (await this.#scripts.timeFromExpiry([`${this.board}:clock`])) as number;
    // Only now is it clear that TIME was what Redis denied, and not scripts or keys.
    this.#hasTime = false;
    this.hooks.onWithheld('time', true);
    return [now, now + 1];
  }

  /** On a cluster, a replica can be promoted while every connection stays open. */
  #noteMasters(): void {
    const addresses = mastersOf(this.client).map(
      ({ options }) => `${options.host}:${options.port}`,
    );
    const masters = addresses.sort().join();
    if (masters !== this.#masters) this.#epoch += 1;
    this.#masters = masters;
  }

  async #adopt(): Promise<void> {
    const epoch = this.#epoch;
    this.#hasTime = true;
    await this.hooks.prepare();
    const runs = await Promise.all(
      mastersOf(this.client).map(async (node) => {
        const info = await node.info('server').catch(unlessRefused);
        return /run_id:(\w+)/.exec(info)?.[1] ?? '';
      }),
    );
    // Some hosts withhold INFO. Any new connection may then lead to another server.
    const nameless = runs.includes('');
    const suspect = nameless && this.#trusted >= 0;
    const servers = hash('sha1', runs.sort().join());
    await this.#scripts.adoptServer([this.board, `${this.board}:server`], servers, Number(suspect));
    this.hooks.onWithheld('info', nameless);
    for (let round = 0; round < 3; round++) await this.#sampleClock();
    this.#trusted = epoch;
  }
}

function unlessRefused(error: unknown): string {
  if (isReply(error)) return '';
  throw error;
}
