import type { Store } from '../backends/store.js';
import type { Keyring } from './keyring.js';

/** Small sealed values that expire, for processes to tell each other things. Any may be lost. */
export class Notes {
  constructor(
    private readonly store: Pick<Store, 'readPart' | 'writePart'>,
    private readonly keyring: Keyring,
  ) {}

  /** Never rejects. */
  async write(topic: string, value: unknown, ttl: number): Promise<void> {
    const name = this.#name(topic);
    await this.store.writePart(name, this.keyring.sealJson(value, name), ttl).catch(() => false);
  }

  /** Never rejects. */
  async read<T>(topic: string): Promise<T | undefined> {
    const name = this.#name(topic);
    const record = await this.store.readPart(name).catch(() => undefined);
    return record && (this.keyring.openJson(record, name) as T | undefined);
  }

  /** The format's version is in the name, so a later format's notes are not seen. */
  #name(topic: string): string {
    return this.keyring.newest.name(`note 1 ${topic}`);
  }
}
