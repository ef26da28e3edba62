// Model format 1. In the book, `<n>` holds shard n: its rows as JSON, deflated and sealed.
// `v<n>` counts its writes, so that a process reads only the shards that have changed.
import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import type { Book, Ledger } from '../../backends/ledger.js';
import type { Keyring } from '../../entries/keyring.js';
import { dayOf, type Row } from '../model/row.js';
import { mergeShard, SHARDS, Table, type Shard } from '../model/table.js';

/** The format's version is in the name, so a later format's model is left alone. */
const MODEL: Book = { name: 'model1', ttl: 60 * 86_400_000, maxFields: 2 * SHARDS };
const INDEXES = Array.from({ length: SHARDS }, (_, index) => index);
const ATTEMPTS = 4;
/** Shards under way at once. */
const LANES = 8;

const [deflate, inflate] = [promisify(deflateRaw), promisify(inflateRaw)];
const placeOf = (index: number) => `${MODEL.name} ${index}`;

/** Keeps a table in step with those of other processes: each adds what it has counted since. */
export class Sharing {
  readonly #versions = new Map<number, number>();
  readonly #journal = new Table();
  #syncing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly table: Table,
    private readonly ledger: Ledger,
    private readonly keyring: Keyring,
    private readonly now: () => number,
  ) {
    table.journal = this.#journal;
  }

  /** Sends this process's changes and takes the others'. Rejects if the ledger is out of reach. */
  sync(): Promise<void> {
    const syncing = this.#syncing.then(() => this.#syncAll());
    this.#syncing = syncing.catch(() => undefined);
    return syncing;
  }

  async #syncAll(): Promise<void> {
    const stored = await this.ledger.get(
      MODEL,
      INDEXES.map((index) => `v${index}`),
    );
    const versionOf = (index: number) => Number(String(stored[index] ?? 0)) || 0;
    const due = INDEXES.filter(
      (index) =>
        this.#journal.shards[index]?.size || versionOf(index) !== (this.#versions.get(index) ?? 0),
    );
    const lane = async () => {
      for (let index; (index = due.pop()) !== undefined;) {
        await this.#syncShard(index, versionOf(index));
      }
    };
    const lanes = await Promise.allSettled(Array.from({ length: LANES }, lane));
    for (const one of lanes) if (one.status === 'rejected') throw one.reason;
  }

  async #syncShard(index: number, version: number): Promise<void> {
    const { ledger, table } = this;
    const unsent = this.#journal.shards;
    const day = dayOf(this.now());
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const [before] = await ledger.get(MODEL, [String(index)]);
      const shared = await this.#open(index, before);
      const changes = unsent[index] as Shard;
      unsent[index] = new Map();
      // If the stored shard is lost or unreadable, this process's copy is the best there is.
      const shard = shared
        ? mergeShard(shared, changes, day)
        : mergeShard(new Map(), table.shards[index] as Shard, day);

      // While there are two secrets, each shard is sealed anew, so that the old one can go.
      const rotates = this.keyring.secrets.length > 1 && shared && !this.#versions.has(index);
      const writes = changes.size > 0 || rotates;
      if (writes) {
        // Changes whose fate is unknown are not sent again: none may count twice.
        if (!(await ledger.swap(MODEL, String(index), before, await this.#seal(index, shard)))) {
          unsent[index] = mergeShard(changes, unsent[index], day);
          continue;
        }
        await ledger.add(MODEL, [[`v${index}`, 1]]);
      }
      // If another process has written meanwhile, the count is higher, and the next sync reads it.
      this.#versions.set(index, version + (writes ? 1 : 0));
      table.shards[index] = mergeShard(shard, unsent[index], day);
      return;
    }
  }

  async #open(index: number, record: Buffer | undefined): Promise<Shard | undefined> {
    const packed = record && this.keyring.open(record, placeOf(index));
    return packed && new Map(JSON.parse(String(await inflate(packed))) as [number, Row][]);
  }

  async #seal(index: number, shard: Shard): Promise<Buffer> {
    const packed = await deflate(JSON.stringify([...shard]), { level: 1 });
    return this.keyring.seal(packed, placeOf(index));
  }
}
