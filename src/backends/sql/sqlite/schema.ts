// Schema version 1. `$_` stands for the start of every table's name. Times are milliseconds since 1970.
import { MAX_PARTS, type Band } from '../../part-cap.js';
import { GENERATION, SCHEMA_VERSION } from '../../database/contract.js';

export const SCHEMA = /* sql */ `
CREATE TABLE $_schema_version (version INTEGER NOT NULL, witness TEXT NOT NULL, booted_at REAL NOT NULL);
INSERT INTO $_schema_version VALUES (${SCHEMA_VERSION}, '', 0);

CREATE TABLE $_entry (
  key TEXT PRIMARY KEY, format INTEGER NOT NULL, revision TEXT NOT NULL, state TEXT NOT NULL,
  entry_id TEXT, expires_at REAL NOT NULL
) WITHOUT ROWID;
CREATE INDEX $_entry_expiry ON $_entry (expires_at);

-- Apart, because SQLite rewrites a whole row when one column changes.
CREATE TABLE $_record (key TEXT PRIMARY KEY, head BLOB NOT NULL, body BLOB NOT NULL);
CREATE TRIGGER $_entry_swept AFTER DELETE ON $_entry BEGIN DELETE FROM $_record WHERE key = old.key; END;
CREATE TRIGGER $_entry_removed AFTER UPDATE ON $_entry WHEN new.entry_id IS NULL AND old.entry_id IS NOT NULL
BEGIN DELETE FROM $_record WHERE key = old.key; END;

CREATE TABLE $_token (
  name TEXT PRIMARY KEY, value TEXT NOT NULL, invalidated_at REAL NOT NULL DEFAULT 0,
  expires_at REAL NOT NULL, lengths TEXT NOT NULL DEFAULT '', marks INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX $_token_expiry ON $_token (expires_at);

CREATE TABLE $_url_mark (
  name TEXT PRIMARY KEY, generation TEXT NOT NULL, value TEXT NOT NULL, invalidated_at REAL NOT NULL,
  length INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX $_url_mark_generation ON $_url_mark (generation);

CREATE TABLE $_part (name TEXT PRIMARY KEY, expires_at REAL NOT NULL, data BLOB NOT NULL);
CREATE INDEX $_part_expiry ON $_part (expires_at);

CREATE TABLE $_book (name TEXT PRIMARY KEY, expires_at REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE $_book_field (book TEXT NOT NULL, name TEXT NOT NULL, value NOT NULL, PRIMARY KEY (book, name));
`;

/** Damage can turn any column into text that is not UTF-8, so text is always read as bytes. */
export const noText = (column: string): string =>
  `iif(typeof(${column}) = 'text', CAST(${column} AS BLOB), ${column})`;

export const READ_VERSION = `SELECT ${noText('version')} FROM $_schema_version`;
export const READ_WITNESS = 'SELECT CAST(witness AS BLOB) FROM $_schema_version';

const CURRENT = `(SELECT value FROM $_token WHERE name = '${GENERATION}')`;

/** ?1: a key. ?2: the id of an entry whose record is not wanted. ?3, ?4: tokens and marks, as JSON. */
export const READ = /* sql */ `
SELECT CAST(s.witness AS BLOB), (
    SELECT CAST(json_group_array(json_array(name, value, invalidated_at, expires_at, lengths || '')) AS BLOB) FROM (
      SELECT t.name, t.value, t.invalidated_at, t.expires_at, t.lengths
      FROM json_each(?3) asked CROSS JOIN $_token t ON t.name = asked.value
      UNION ALL
      SELECT m.name, m.value, m.invalidated_at, 0, ''
      FROM json_each(?4) asked CROSS JOIN $_url_mark m ON m.name = asked.value WHERE m.generation = ${CURRENT}
    )
  ), e.format + 0, CAST(e.revision AS BLOB), CAST(e.state AS BLOB), CAST(r.head AS BLOB), CAST(r.body AS BLOB)
FROM $_schema_version s
LEFT JOIN $_entry e ON e.key = ?1
LEFT JOIN $_record r ON r.key = CASE WHEN e.entry_id <> ?2 THEN e.key END`;

/** ?1: tokens, as JSON. ?2: a new value. ?3, ?4: `until` and `to`. */
export const KEEP_TOKENS = /* sql */ `
INSERT INTO $_token (name, value, expires_at) SELECT value, ?2, ?4 FROM json_each(?1) WHERE true
ON CONFLICT (name) DO UPDATE SET expires_at = ?4 WHERE expires_at < ?3`;

/** ?1: tokens, as JSON. ?2: their new value. ?3: the time. ?4: their expiry. */
export const REPLACE_TOKENS = /* sql */ `
INSERT INTO $_token (name, value, invalidated_at, expires_at) SELECT value, ?2, ?3, ?4 FROM json_each(?1) WHERE true
ON CONFLICT (name) DO UPDATE SET value = ?2, invalidated_at = ?3, expires_at = max(expires_at, ?4), lengths = '', marks = 0`;

/** ?1: a mark. ?2: its new value. ?3: the time. ?4: the length of its prefix. */
export const PUT_MARK = /* sql */ `INSERT OR REPLACE INTO $_url_mark VALUES (?1, ${CURRENT}, ?2, ?3, ?4)`;

export const READ_GENERATION = /* sql */ `
SELECT CAST(value AS BLOB), CAST(lengths AS BLOB), marks + 0 FROM $_token WHERE name = '${GENERATION}'`;

/** Gives a row if a lookup could not find every mark. Unlike a lost token, a lost mark brings entries back. */
export const MARKS_LOST = /* sql */ `
SELECT 1 FROM $_token t WHERE t.name = '${GENERATION}' AND t.marks IS NOT (
  SELECT count(*) FROM $_url_mark listed CROSS JOIN $_url_mark m ON m.name = listed.name
  WHERE listed.generation = t.value AND +m.generation = t.value AND instr(' ' || t.lengths, ' ' || m.length || ' ')
)`;

export const INSERT_ENTRY = /* sql */ `INSERT OR IGNORE INTO $_entry VALUES (?1, ?2, ?3, ?4, ?5, ?6)`;

export const UPDATE_ENTRY = /* sql */ `
UPDATE $_entry SET format = ?2, revision = ?3, state = ?4, entry_id = ?5, expires_at = ?6
WHERE key = ?1 AND revision = ?7`;

/** Few, because deleting a row reads all of its pages. */
export const SWEEP_ROWS = 25;

const ENDED_BOOKS = 'SELECT name FROM $_book WHERE expires_at < ?1';
const ofGeneration = (side: string) => `generation ${side} coalesce(${CURRENT}, '') AND ?1`;

/** What finds some rows, and what deletes a few of them. ?1: the time. */
interface Sweep {
  find: string;
  remove: string;
}

function sweepOf(table: string, key: string, where: string): Sweep {
  const rows = `FROM $_${table} WHERE ${where}`;
  return {
    find: `SELECT 1 ${rows} LIMIT 1`,
    remove: `DELETE FROM $_${table} WHERE ${key} IN (SELECT ${key} ${rows} LIMIT ${SWEEP_ROWS})`,
  };
}

/** The rows of each table that have expired. */
export const SWEEPS = [
  ['entry', 'key', 'expires_at < ?1'],
  ['token', 'name', 'expires_at < ?1'],
  ['part', 'rowid', 'expires_at < ?1'],
  ['url_mark', 'name', ofGeneration('<')],
  ['url_mark', 'name', ofGeneration('>')],
  ['book_field', 'rowid', `book IN (${ENDED_BOOKS})`],
  [
    'book',
    'name',
    'expires_at < ?1 AND NOT EXISTS (SELECT 1 FROM $_book_field WHERE book = $_book.name)',
  ],
].map(([table = '', key = '', where = '']) => sweepOf(table, key, where));

/** The same for the parts that are past the cap of their band. */
export const excessParts = ([over, upTo]: Band): Sweep =>
  sweepOf(
    'part',
    'rowid',
    `expires_at > ?1 + ${over} AND expires_at <= (
      SELECT expires_at FROM $_part WHERE expires_at > ?1 + ${over} AND expires_at <= ?1 + ${upTo}
      ORDER BY expires_at DESC LIMIT 1 OFFSET ${MAX_PARTS})`,
  );
