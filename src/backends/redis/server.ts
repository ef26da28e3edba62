import { hash } from 'node:crypto';
import { SharedClock } from './clock.js';
import { defineScripts, mastersOf, type Client } from './connection.js';
import { time } from './lua/entries.js';
import { adoptServer } from './lua/versions.js';

/** Knows whether the server behind a connection can be trusted yet, and what time it is there. */
export class ServerWatch {
  readonly clock: SharedClock;
  readonly #scripts;
  /** Counts connections, so that a check that one of them outlived does not vouch for the next. */
  #epoch = 0;
  #trusted = -1;
  #masters = '';
  #check: Promise<void> | undefined;

  constructor(
    private readonly client: Client,
    private readonly board: string,
  ) {
    this.#scripts = defineScripts(client, { adoptServer, time });
    this.clock = new SharedClock(async () => {
      const [seconds, micros] = (await this.#scripts.time([board])) as Buffer[];
      return Number(String(seconds)) * 1000 + Number(String(micros)) / 1000;
    });
    for (const event of ['close', '+node', '-node']) client.on(event, () => (this.#epoch += 1));
    client.on('refresh', () => this.#noteMasters());
  }

  get trusted(): boolean {
    return this.#trusted === this.#epoch;
  }

  ping(): Promise<void> {
    if (this.client.status !== 'ready') return Promise.reject(new Error('Redis is not connected'));
    if (this.trusted) return this.clock.sample();
    return (this.#check ??= this.#adopt().finally(() => (this.#check = undefined)));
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
    const runs = await Promise.all(
      // Some hosts withhold INFO. Their failovers then go unnoticed, and `ttl` is the bound.
      mastersOf(this.client).map(async (node) => {
        const info = await node.info('server').catch(unlessRefused);
        return /run_id:(\w+)/.exec(info)?.[1] ?? '';
      }),
    );
    const servers = hash('sha1', runs.sort().join());
    await this.#scripts.adoptServer([this.board, `${this.board}:server`], servers);
    for (let round = 0; round < 3; round++) await this.clock.sample();
    this.#trusted = epoch;
  }
}

function unlessRefused(error: Error): string {
  if (error.name === 'ReplyError') return '';
  throw error;
}
