// Schedule format 1: a round's URLs, origin, headers and concurrency as JSON, sealed to its id.
import { MAX_SCHEDULES, type Schedule, type Schedules } from '../../backends/schedules.js';
import type { Keyring } from '../../entries/keyring.js';
import type { Round } from './options.js';

const FORMAT = 1;

/** The rounds that `every` repeats. */
export class Repeats {
  constructor(
    private readonly schedules: Schedules,
    private readonly keyring: Keyring,
  ) {}

  async set({ urls, origin, headers, concurrency, name }: Round, every: number): Promise<void> {
    const [id = '', ...older] = this.#idsOf(name ?? JSON.stringify([origin, urls, headers]));
    const known = await this.schedules.ids();
    if (known.length >= MAX_SCHEDULES && !known.includes(id)) {
      throw new RangeError(`${MAX_SCHEDULES} lists are repeated already. Stop some first`);
    }
    const sealed = this.keyring.sealJson({ urls, origin, headers, concurrency }, `schedule ${id}`);
    await this.schedules.set({ id, format: FORMAT, data: sealed.toString('base64') }, every);
    for (const other of older) await this.schedules.remove(other);
  }

  /** Stops the one with that name, or all. Resolves with their number. */
  async stop(name: string | undefined): Promise<number> {
    const named = name === undefined ? undefined : this.#idsOf(name);
    const ids = (await this.schedules.ids()).filter((id) => named?.includes(id) ?? true);
    for (const id of ids) await this.schedules.remove(id);
    return ids.length;
  }

  open({ id, format, data }: Schedule): Round | undefined {
    if (format !== FORMAT || typeof data !== 'string') return undefined;
    return this.keyring.openJson(Buffer.from(data, 'base64'), `schedule ${id}`) as
      Round | undefined;
  }

  #idsOf(name: string): string[] {
    return this.keyring.secrets.map((secret) => secret.name(`schedule ${name}`));
  }
}
