import type { Store } from '../backends/store.js';
import type { Keyring } from './keyring.js';

interface Turn {
  /** Undefined once it has been sent. */
  unsent: [record: Buffer, ttl: number] | undefined;
  done?: Promise<void>;
}

/** Small sealed values that expire, for processes to tell each other things. Any may be lost. */
export class Notes {
  readonly #lastTurns = new Map<string, Turn>();

  constructor(
    private readonly store: Pick<Store, 'readPart' | 'writePart'>,
    private readonly keyring: Keyring,
  ) {}

  /**
   * Never rejects. On a pool of connections an older value could land last, so a topic's writes take
   * turns. Of those that wait, only the newest is sent.
   */
  async write(topic: string, value: unknown, ttl: number): Promise<void> {
    const name = this.#name(topic);
    const unsent: Turn['unsent'] = [this.keyring.sealJson(value, name), ttl];
    const last = this.#lastTurns.get(name);
    if (last?.unsent) {
      last.unsent = unsent;
      return last.done;
    }
    const turn: Turn = { unsent };
    this.#lastTurns.set(name, turn);
    return (turn.done = this.#send(name, turn, last?.done));
  }

  /** Never rejects. */
  async read<T>(topic: string): Promise<T | undefined> {
    const name = this.#name(topic);
    const record = await this.store.readPart(name).catch(() => undefined);
    return record && (this.keyring.openJson(record, name) as T | undefined);
  }

  async #send(name: string, turn: Turn, before: Promise<void> | undefined): Promise<void> {
    if (before) await before;
    const { unsent } = turn;
    turn.unsent = undefined;
    if (unsent) await this.store.writePart(name, ...unsent).catch(() => false);
    if (this.#lastTurns.get(name) === turn) this.#lastTurns.delete(name);
  }

  /** The format's version is in the name, so a later format's notes are not seen. */
  #name(topic: string): string {
    return this.keyring.newest.name(`note 1 ${topic}`);
  }
}
