import assert from 'node:assert/strict';
import type { Claim, Lookup, LookupResult, NewEntry, Store } from '../backends/store.js';
import { uniqueId } from '../config/ids.js';

/** One key of a store under test, with its own tokens, and shorthands for the usual calls. */
export class Probe {
  readonly key = uniqueId();
  readonly token = uniqueId();
  readonly url = `/${uniqueId()}/items`;

  constructor(readonly store: Store) {}

  urlMark(length: number): { name: string; length: number } {
    const text = length === 0 ? this.url : this.url.slice(0, length);
    return { name: `${length}-${Buffer.from(text).toString('base64url')}`, length };
  }

  lookupOf(intent: Lookup['intent'], more: Partial<Lookup> = {}): Lookup {
    const urlMark = (length: number) => this.urlMark(length).name;
    const versions = [{ tokens: [`${this.token}-other`, this.token], urlMark }];
    const times = { lease: 30_000, markTtl: 30_000, startedAt: this.store.now() };
    return { key: this.key, id: uniqueId(), versions, intent, ...times, ...more };
  }

  look(intent: Lookup['intent'], more?: Partial<Lookup>): Promise<LookupResult> {
    return this.store.lookup(this.lookupOf(intent, more));
  }

  /** The result in a word or two: `hit`, `running`, `miss used`, `claimed expired`. */
  async see(intent: Lookup['intent'], more?: Partial<Lookup>): Promise<string> {
    const result = await this.look(intent, more);
    return 'cause' in result ? `${result.kind} ${result.cause}` : result.kind;
  }

  async claim(more?: Partial<Lookup>): Promise<Claim> {
    const lookup = this.lookupOf('prefetch', more);
    assert.equal((await this.store.lookup(lookup)).kind, 'claimed');
    return lookup;
  }

  entry(more: Partial<NewEntry> = {}): NewEntry {
    const until = this.store.now() + 30_000;
    return {
      head: Buffer.from([1, 0, 255]),
      body: Buffer.from([0, 200, 13, 10]),
      digest: 'digest',
      freshUntil: until,
      usableUntil: until,
      ttl: 30_000,
      once: false,
      awaited: false,
      ...more,
    };
  }

  async fill(more?: Partial<NewEntry>): Promise<Claim> {
    const claim = await this.claim();
    assert.equal(await this.store.fulfil(claim, this.entry(more)), 'stored');
    return claim;
  }

  invalidate(): Promise<void> {
    return this.store.invalidate({ all: false, tokens: [this.token], urlMarks: [] });
  }
}

export type Cases = Record<string, (probe: Probe) => Promise<void>>;
