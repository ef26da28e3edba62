import type { Store } from '../backends/store.js';
import type { Keyring } from '../entries/keyring.js';

const LONGEST_NOTE_MS = 86_400_000;
/** A note lasts this much longer than it must, so that it is seldom urgent to renew it. */
const SLACK_MS = 5000;

/** Whether the CDN may hold a response that was made of a value or a tracked read. If not, their changes need no purge. */
export class ValuesOnCdn {
  readonly #name: string;
  /** The longest that the CDN keeps a response of this process's routes. */
  #life = 0;
  /** What the process before this one did is unknown, so a start counts as a use. */
  #usedAt = performance.now();
  #announcedUntil = 0;

  constructor(
    private readonly store: Pick<Store, 'readPart' | 'writePart'>,
    private readonly keyring: Keyring,
    private readonly hasApp: () => boolean,
  ) {
    this.#name = keyring.newest.name('values on the cdn');
  }

  addRoute(life: number): void {
    this.#life = Math.max(this.#life, life);
  }

  used(): void {
    this.#usedAt = performance.now();
    if (this.#usedAt + Math.min(this.#life, LONGEST_NOTE_MS) > this.#announcedUntil)
      this.announce();
  }

  /** Tells the other processes. Call it often, since a store may lose the note. */
  announce(): void {
    const left = Math.min(this.#left, LONGEST_NOTE_MS);
    if (left <= 0) return;
    const ttl = Math.ceil(left) + SLACK_MS;
    this.#announcedUntil = performance.now() + ttl;
    this.store.writePart(this.#name, this.keyring.seal('', this.#name), ttl).catch(() => false);
  }

  /** True unless it is known that none is held. Never rejects. */
  async mayBeHeld(): Promise<boolean> {
    if (!this.hasApp() || this.#left > 0) return true;
    return this.store.readPart(this.#name).then(Boolean, () => true);
  }

  get #left(): number {
    return this.#usedAt + this.#life - performance.now();
  }
}
