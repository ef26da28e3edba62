import { MAX_URL_MARKS, type Invalidation, type Versions } from '../store.js';
import { ExpiringLru } from './expiring-lru.js';

interface Version {
  value: number;
  invalidatedAt: number;
}

/** The embedded store's tokens and URL marks. */
export class MemoryVersions {
  readonly #tokens: ExpiringLru<Version & { expiresAt: number }>;
  readonly #urlMarks = new Map<string, Version>();
  readonly #lengths = new Set<number>();
  #issued = 0;
  #generation: Version = { value: 0, invalidatedAt: 0 };

  constructor(
    bytes: number,
    readonly fenceMs: number,
  ) {
    this.#tokens = new ExpiringLru(bytes);
  }

  /**
   * The stamp now, and the time of the latest invalidation in it. Each new value is greater than all
   * before it, so the greatest, with the number that are missing, stands for them all.
   */
  read(all: Versions[], now: number): { stamp: string; invalidatedAt: number } {
    let stamp = '';
    let { invalidatedAt } = this.#generation;
    for (const versions of all) {
      let newest = this.#generation.value;
      let missing = 0;
      const add = (version: Version | undefined) => {
        if (!version) missing += 1;
        newest = Math.max(newest, version?.value ?? 0);
        invalidatedAt = Math.max(invalidatedAt, version?.invalidatedAt ?? 0);
      };
      for (const name of versions.tokens) add(this.#tokens.peek(name, now));
      for (const length of this.#lengths)
        add(this.#urlMarks.get(versions.urlMark(length)) ?? this.#generation);
      stamp += `${newest}-${missing};`;
    }
    return { stamp, invalidatedAt };
  }

  /** The greatest value, if all are there. */
  newest(tokens: string[], now: number): string | undefined {
    let newest = 0;
    for (const name of tokens)
      newest = Math.max(newest, this.#tokens.peek(name, now)?.value ?? NaN);
    return Number.isNaN(newest) ? undefined : String(newest);
  }

  /** Makes the tokens last until `expiresAt`; one that is missing gets a new value. */
  keep(all: Versions[], now: number, expiresAt: number): void {
    for (const name of all.flatMap(({ tokens }) => tokens)) {
      const token = this.#tokens.get(name, now);
      if (token) token.expiresAt = Math.max(token.expiresAt, expiresAt);
      else this.#tokens.set(name, { value: ++this.#issued, invalidatedAt: 0, expiresAt });
    }
  }

  invalidate({ all, tokens, urlMarks }: Invalidation, now: number): void {
    const version = { value: ++this.#issued, invalidatedAt: now };
    for (const name of tokens)
      this.#tokens.set(name, { ...version, expiresAt: now + this.fenceMs });
    for (const { name, length } of urlMarks) {
      this.#urlMarks.set(name, version);
      this.#lengths.add(length);
    }
    if (all || this.#urlMarks.size > MAX_URL_MARKS) {
      this.#generation = version;
      this.#urlMarks.clear();
      this.#lengths.clear();
    }
  }

  sweep(now: number): void {
    this.#tokens.sweep(now);
  }
}
