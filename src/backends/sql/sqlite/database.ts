import { uptime } from 'node:os';
import { uniqueId } from '../../../config/ids.js';
import { bandOf, type Band } from '../../part-cap.js';
import { FENCE_MS, MAX_URL_MARKS, type Invalidation } from '../../store.js';
import { GENERATION, SWEEP_STEP, type Database } from '../../database/contract.js';
import type { Read, Snapshot, VersionRow, Write } from '../../database/contract.js';
import { hostNow } from './clock.js';
import type { Column, Connection } from './connection.js';
import { SqliteFile, type FileOptions, type Opened } from './file.js';
import { SqliteLedger } from './ledger.js';
import { RecentReads } from './recent-reads.js';
import * as sql from './schema.js';

const NOTHING: Invalidation = { all: false, tokens: [], urlMarks: [] };
/** Two readings of when the host started differ by more than this only after it has restarted. */
const SAME_BOOT_MS = 5000;
/** How long the loss of an invalidation fences requests: enough for the longest `replicaLag`. */
const LOSS_MS = FENCE_MS + 60_000;
/** A step of a sweep takes no further rows after this long. */
const SWEEP_STEP_MS = 5;

type ReadRow = [
  witness: Column,
  versions: Buffer,
  format: number | null,
  revision: Column,
  state: Column,
  head: Buffer | null,
  body: Buffer | null,
];

export class SqliteDatabase implements Database {
  readonly now = hostNow;
  readonly ledger: SqliteLedger;
  readonly #file: SqliteFile;
  readonly #recent = new RecentReads();
  /** Those that parts were written to since they were last found within the cap. */
  readonly #grown = new Set<Band>();

  constructor(path: string, options: FileOptions) {
    this.#file = new SqliteFile(path, options, (opened) => {
      const { db } = opened;
      const isNew = recordedWitness(db) === '';
      if (hostRestarted(db) || db.logInDoubt || db.get(sql.MARKS_LOST))
        this.#invalidate(opened, { ...NOTHING, all: true }, LOSS_MS);
      // Nothing was lost from a new file, so it has no request to fence.
      if (isNew) db.run('DELETE FROM $_token');
    });
    this.ledger = new SqliteLedger(this.#file);
  }

  ping(): Promise<void> {
    return this.#file.ping();
  }

  /** For when an invalidation could not be written: no process serves any entry from before now. */
  distrust(): void {
    this.#file.spoil();
  }

  read(read: Read): Promise<Snapshot> {
    return this.#file.use((opened) => {
      const { db, witness } = opened;
      const { keep, tokens } = read;
      const known = this.#recent.get(opened, read, this.now());
      if (known) return known;
      const [recorded, snapshot] = select(db, read);
      const isKept = (name: string) =>
        (snapshot.versions.get(name)?.[3] ?? 0) >= (keep?.until ?? 0);
      const trusted = tokens.length === 0 || witness.read() === recorded;
      if (trusted) this.#recent.note(read, recorded, snapshot);
      if (trusted && (!keep || tokens.every(isKept))) return snapshot;

      return db.transaction(() => {
        // Most often the witness was only ahead of another process's commit.
        if (witness.read() !== recordedWitness(db)) this.#invalidate(opened, NOTHING, LOSS_MS);
        if (keep)
          db.run(sql.KEEP_TOKENS, [JSON.stringify(tokens), uniqueId(), keep.until, keep.to]);
        return select(db, read)[1];
      });
    });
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
  }: Write): Promise<boolean> {
    const row = [key, format, revision, state, entryId ?? null, expiresAt];
    return this.#file.write(({ db }) => {
      const written =
        before === undefined
          ? db.run(sql.INSERT_ENTRY, row)
          : db.run(sql.UPDATE_ENTRY, [...row, before]);
      if (written === 0 || !record) return written > 0;
      if (record.body)
        db.run('INSERT OR REPLACE INTO $_record VALUES (?, ?, ?)', [key, record.head, record.body]);
      else db.run('UPDATE $_record SET head = ? WHERE key = ?', [record.head, key]);
      return true;
    });
  }

  invalidate(invalidation: Invalidation, ms: number): Promise<void> {
    return this.#file.write((opened) => this.#invalidate(opened, invalidation, ms));
  }

  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const now = this.now();
    const statement = data
      ? 'INSERT OR REPLACE INTO $_part VALUES (?1, ?2, ?3)'
      : 'UPDATE $_part SET expires_at = max(expires_at, ?2) WHERE name = ?1 AND expires_at > ?3';
    return this.#file.write(({ db }) => {
      if (data) this.#grown.add(bandOf(ttl));
      return db.run(statement, [name, now + ttl, data ?? now]) > 0;
    });
  }

  readPart(name: string): Promise<Buffer | undefined> {
    const statement = 'SELECT CAST(data AS BLOB) FROM $_part WHERE name = ? AND expires_at > ?';
    return this.#file.use(
      ({ db }) => db.get<[Buffer | null]>(statement, [name, this.now()])?.[0] ?? undefined,
    );
  }

  sweep(): Promise<boolean> {
    return this.#file.use(({ db }) => {
      const now = [this.now()];
      let due = sql.SWEEPS.filter(({ find }) => db.get(find, now));
      for (const band of this.#grown) {
        const excess = sql.excessParts(band);
        if (db.get(excess.find, now)) due.push(excess);
        else this.#grown.delete(band);
      }
      if (due.length === 0) return false;
      const end = performance.now() + SWEEP_STEP_MS;
      return db.transaction(() => {
        for (let rows = 0; rows < SWEEP_STEP && due.length > 0; rows += sql.SWEEP_ROWS) {
          due = due.filter(({ remove }) => db.run(remove, now) === sql.SWEEP_ROWS);
          if (performance.now() > end) break;
        }
        return due.length > 0;
      });
    });
  }

  close(): Promise<void> {
    this.#file.close();
    return Promise.resolve();
  }

  #invalidate({ db, witness }: Opened, { all, tokens, urlMarks }: Invalidation, ms: number): void {
    const { intact, now: witnessed } = witness.advance(recordedWitness(db));
    db.run('UPDATE $_schema_version SET witness = ?', [witnessed]);
    const [value, now] = [uniqueId(), this.now()];
    const marked = urlMarks.length === 0 || putMarks(db, urlMarks, value, now, now + ms);
    const names = all || !intact || !marked ? [GENERATION, ...tokens] : tokens;
    db.run(sql.REPLACE_TOKENS, [JSON.stringify(names), value, now, now + ms]);
  }
}

/** No commit waits for the disk, so a power cut may have taken the last invalidations with it. */
function hostRestarted(db: Connection): boolean {
  const statement = 'UPDATE $_schema_version SET booted_at = ?1 WHERE abs(booted_at - ?1) > ?2';
  return db.run(statement, [Date.now() - uptime() * 1000, SAME_BOOT_MS]) > 0;
}

const text = (column: Column | undefined) => column?.toString() ?? '';

const recordedWitness = (db: Connection) => text(db.get<[Column]>(sql.READ_WITNESS)?.[0]);

function select(db: Connection, { key, unless, tokens, marks }: Read): [witness: string, Snapshot] {
  const values = [key ?? null, unless ?? null, JSON.stringify(tokens), JSON.stringify(marks)];
  const found = db.get<ReadRow>(sql.READ, values);
  if (!found) throw new SyntaxError('the schema’s version is missing');
  const [witness, json, format, revision, state, head, body] = found;
  const record = head && body ? { head, body } : undefined;
  const row =
    format === null ? undefined : { format, revision: text(revision), state: text(state), record };
  const versions = new Map(
    (JSON.parse(text(json)) as VersionRow[]).map((version) => [version[0], version]),
  );
  return [text(witness), { row, versions }];
}

/** False if there would be too many. */
function putMarks(
  db: Connection,
  marks: Invalidation['urlMarks'],
  value: string,
  now: number,
  until: number,
) {
  db.run(sql.KEEP_TOKENS, [JSON.stringify([GENERATION]), value, until, until]);
  const row = db.get<[Column, Column, number]>(sql.READ_GENERATION);
  const [generation, lengths, count] = [text(row?.[0]), text(row?.[1]), row?.[2] ?? 0];
  if (count + marks.length > MAX_URL_MARKS) return false;
  const known = new Set(lengths.split(' ').slice(0, -1));
  let added = 0;
  for (const { name, length } of marks) {
    if (!db.get('SELECT 1 FROM $_url_mark WHERE name = ? AND generation = ?', [name, generation]))
      added += 1;
    db.run(sql.PUT_MARK, [name, value, now, length]);
    known.add(String(length));
  }
  const values = [`${[...known].join(' ')} `, count + added, GENERATION];
  db.run('UPDATE $_token SET lengths = ?, marks = ? WHERE name = ?', values);
  return true;
}
