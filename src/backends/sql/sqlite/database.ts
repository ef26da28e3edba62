import { uptime } from 'node:os';
import { uniqueId } from '../../../config/ids.js';
import { FENCE_MS, MAX_URL_MARKS, type Invalidation } from '../../store.js';
import { GENERATION, SWEEP_STEP, type Database } from '../database.js';
import type { Read, Snapshot, VersionRow, Write } from '../database.js';
import { hostNow } from './clock.js';
import type { Connection } from './connection.js';
import { SqliteFile, type FileOptions, type Opened } from './file.js';
import { SqliteLedger } from './ledger.js';
import * as sql from './schema.js';

const NOTHING: Invalidation = { all: false, tokens: [], urlMarks: [] };
/** Two readings of when the host started differ by more than this only after it has restarted. */
const SAME_BOOT_MS = 5000;

type ReadRow = [
  witness: string,
  versions: string,
  format: number | null,
  revision: string,
  state: string,
  head: Buffer | null,
  body: Buffer | null,
];

export class SqliteDatabase implements Database {
  readonly now = hostNow;
  readonly ledger: SqliteLedger;
  readonly #file: SqliteFile;

  constructor(path: string, options: FileOptions) {
    this.#file = new SqliteFile(path, options, (opened) => this.#checkBoot(opened));
    this.ledger = new SqliteLedger(this.#file);
  }

  get connected(): boolean {
    return this.#file.connected;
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
      const [recorded, snapshot] = select(db, read);
      const isKept = (name: string) =>
        (snapshot.versions.get(name)?.[3] ?? 0) >= (keep?.until ?? 0);
      const trusted = tokens.length === 0 || witness.read() === recorded;
      if (trusted && (!keep || tokens.every(isKept))) return snapshot;

      return db.transaction(() => {
        // Most often the witness was only ahead of another process's commit.
        if (witness.read() !== recordedWitness(db)) this.#invalidate(opened, NOTHING, FENCE_MS);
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
    return this.#file.write(({ db }) => db.run(statement, [name, now + ttl, data ?? now]) > 0);
  }

  readPart(name: string): Promise<Buffer | undefined> {
    const statement = 'SELECT data FROM $_part WHERE name = ? AND expires_at > ?';
    return this.#file.use(({ db }) => bytes(db.get<[Buffer]>(statement, [name, this.now()])?.[0]));
  }

  sweep(): Promise<boolean> {
    return this.#file.use(({ db }) => {
      const now = [this.now()];
      const due = sql.SWEEPS.filter(({ find }) => db.get(find, now));
      if (due.length === 0) return false;
      const counts = db.transaction(() => due.map(({ remove }) => db.run(remove, now)));
      return counts.includes(SWEEP_STEP);
    });
  }

  close(): Promise<void> {
    this.#file.close();
    return Promise.resolve();
  }

  /** No commit waits for the disk, so a power cut may have taken the last invalidations with it. */
  #checkBoot(opened: Opened): void {
    const bootedAt = Date.now() - uptime() * 1000;
    const statement = 'UPDATE $_schema_version SET booted_at = ?1 WHERE abs(booted_at - ?1) > ?2';
    if (opened.db.run(statement, [bootedAt, SAME_BOOT_MS]) === 0) return;
    this.#invalidate(opened, { ...NOTHING, all: true }, FENCE_MS);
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

/** A column of SQLite's can hold a value of any type. */
const bytes = (value: unknown) => (Buffer.isBuffer(value) ? value : undefined);

const recordedWitness = (db: Connection) =>
  db.get<[string]>('SELECT witness FROM $_schema_version')?.[0] ?? '';

function select(db: Connection, { key, unless, tokens, marks }: Read): [witness: string, Snapshot] {
  const values = [key ?? null, unless ?? null, JSON.stringify(tokens), JSON.stringify(marks)];
  const found = db.get<ReadRow>(sql.READ, values);
  if (!found) throw new SyntaxError('the schema’s version is missing');
  const [witness, json, format, revision, state] = found;
  const [head, body] = [bytes(found[5]), bytes(found[6])];
  const row =
    format === null
      ? undefined
      : { format, revision, state, record: head && body && { head, body } };
  const versions = new Map(
    (JSON.parse(json) as VersionRow[]).map((version) => [version[0], version]),
  );
  return [witness, { row, versions }];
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
  const [generation, lengths, count] = db.get<[string, string, number]>(
    'SELECT value, lengths, marks FROM $_token WHERE name = ?',
    [GENERATION],
  ) ?? ['', '', 0];
  if (count + marks.length > MAX_URL_MARKS) return false;
  const known = new Set(lengths.split(' ').slice(0, -1));
  let added = 0;
  for (const { name, length } of marks) {
    if (!db.get('SELECT 1 FROM $_url_mark WHERE name = ? AND generation = ?', [name, generation]))
      added += 1;
    db.run(sql.PUT_MARK, [name, value, now]);
    known.add(String(length));
  }
  const values = [`${[...known].join(' ')} `, count + added, GENERATION];
  db.run('UPDATE $_token SET lengths = ?, marks = ? WHERE name = ?', values);
  return true;
}
