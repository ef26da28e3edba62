import { GENERATION } from '../database/contract.js';
import type { Database, KeyRow, Read, Snapshot, VersionRow, Write } from '../database/contract.js';
import type { RowState } from '../database/key-state.js';
import { MAX_URL_MARKS, type Invalidation } from '../store.js';
import { ExpiringLru, ownCopy, steadyNow } from './expiring-lru.js';
import { MemoryLedger } from './ledger.js';
import { RecentDrops } from './recent-drops.js';

type Row = KeyRow<RowState> & { expiresAt: number };
type Part = { data: Buffer; expiresAt: number };

const expiryOf = ({ expiresAt }: { expiresAt: number }) => expiresAt;

/** The embedded database: at most `bytes` in all. */
export class MemoryDatabase implements Database<RowState> {
  readonly now = steadyNow;
  readonly ledger = new MemoryLedger();
  readonly #entries: ExpiringLru<Row>;
  /** The rows of claims and marks are kept apart, so that misses never crowd out entries. */
  readonly #bare: ExpiringLru<Row>;
  readonly #parts: ExpiringLru<Part>;
  readonly #tokens: ExpiringLru<VersionRow>;
  readonly #marks = new Map<string, VersionRow>();
  readonly #drops = new RecentDrops();
  #generation: VersionRow = [GENERATION, '0', 0, Infinity, ''];
  #issued = 0;
  readonly #versions = {
    get: (name: string) =>
      name === GENERATION ? this.#generation : (this.#tokens.peek(name) ?? this.#marks.get(name)),
  };

  constructor(bytes: number) {
    const sizeOf = ({ record }: Row) =>
      400 + (record ? record.head.length + record.body.length : 0);
    this.#entries = new ExpiringLru<Row>(bytes * 0.45, expiryOf, sizeOf);
    this.#parts = new ExpiringLru<Part>(bytes * 0.3, expiryOf, ({ data }) => data.length);
    this.#tokens = new ExpiringLru(bytes * 0.2, (token) => token[3]);
    this.#bare = new ExpiringLru<Row>(bytes * 0.05, expiryOf);
  }

  local(key: string): Snapshot<RowState> {
    return { row: this.#rowOf(key), versions: this.#versions };
  }

  read({ key, tokens, keep }: Read): Snapshot<RowState> {
    if (keep) for (const name of tokens) this.#keep(name, keep.to);
    return { row: key === undefined ? key : this.#rowOf(key), versions: this.#versions };
  }

  write({
    key,
    before,
    format,
    revision,
    state,
    entryId,
    expiresAt,
    record,
  }: Write<RowState>): boolean {
    const old = this.#rowOf(key);
    if (old?.revision !== before) return false;
    const body = record?.body ? ownCopy(record.body) : old?.record?.body;
    const kept = record && body ? { head: ownCopy(record.head), body } : old?.record;
    const [to, from] = entryId ? [this.#entries, this.#bare] : [this.#bare, this.#entries];
    from.delete(key);
    to.set(key, { format, revision, state, expiresAt, record: entryId ? kept : undefined });
    return true;
  }

  invalidate({ all, tokens, urlMarks, lasting }: Invalidation, ms: number): Promise<void> {
    const [value, now] = [this.#newValue(), this.now()];
    for (const name of tokens) this.#tokens.set(name, [name, value, now, now + ms, '']);
    if (lasting) this.#drops.add(tokens, now);
    for (const { name, length } of urlMarks) {
      this.#marks.set(name, [name, value, now, 0, '']);
      if (!` ${this.#generation[4]}`.includes(` ${length} `)) this.#generation[4] += `${length} `;
    }
    if (all || this.#marks.size > MAX_URL_MARKS) {
      this.#generation = [GENERATION, value, now, Infinity, ''];
      this.#marks.clear();
    }
    return Promise.resolve();
  }

  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const now = this.now();
    const part = this.#parts.get(name, now);
    if (data) this.#parts.set(name, { data: ownCopy(data), expiresAt: now + ttl });
    else if (part) part.expiresAt = Math.max(part.expiresAt, now + ttl);
    return Promise.resolve(Boolean(data ?? part));
  }

  readPart(name: string): Promise<Buffer | undefined> {
    return Promise.resolve(this.#parts.get(name, this.now())?.data);
  }

  ping(): Promise<void> {
    return Promise.resolve();
  }

  sweep(): Promise<boolean> {
    const now = this.now();
    for (const items of [this.#entries, this.#bare, this.#parts, this.#tokens]) items.sweep(now);
    return Promise.resolve(false);
  }

  close(): Promise<void> {
    for (const items of [this.#entries, this.#bare, this.#parts, this.#tokens]) items.clear();
    return Promise.resolve();
  }

  #rowOf(key: string): Row | undefined {
    return this.#entries.get(key) ?? this.#bare.get(key);
  }

  #keep(name: string, until: number): void {
    if (name === GENERATION) return;
    const token = this.#tokens.get(name);
    if (token) token[3] = Math.max(token[3], until);
    else this.#tokens.set(name, [name, this.#newValue(), this.#drops.latest(name), until, '']);
  }

  #newValue(): string {
    return String(++this.#issued);
  }
}
