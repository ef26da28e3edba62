// Schema version 1. Times are milliseconds since 1970, on the server's clock.
import { MAX_URL_MARKS } from '../../store.js';
import { GENERATION, SCHEMA_VERSION, SWEEP_STEP } from '../../database/contract.js';

/** Rows come and go within seconds, so they are vacuumed by count, and tables are never locked to shrink. */
const CHURN = `WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 2000,
  vacuum_truncate = false, toast.vacuum_truncate = false)`;

/** UNLOGGED: no write waits for the disk, and a crash or a failover leaves these tables empty. */
const TABLES = /* sql */ `
CREATE TABLE schema_version (version integer PRIMARY KEY);
INSERT INTO schema_version VALUES (${SCHEMA_VERSION});

CREATE UNLOGGED TABLE entry (
  key text COLLATE "C" PRIMARY KEY,
  format integer NOT NULL,
  revision text NOT NULL,
  state text NOT NULL,
  entry_id text,
  takeable_until float8 NOT NULL,
  taken_at float8,
  marked_until float8,
  expires_at float8 NOT NULL,
  late text[],
  head bytea,
  body bytea
) ${CHURN};
ALTER TABLE entry ALTER head SET STORAGE EXTERNAL, ALTER body SET STORAGE EXTERNAL;
CREATE INDEX ON entry (expires_at);

CREATE UNLOGGED TABLE token (
  name text COLLATE "C" PRIMARY KEY,
  value text NOT NULL,
  invalidated_at float8 NOT NULL DEFAULT 0,
  expires_at float8 NOT NULL,
  lengths text NOT NULL DEFAULT '',
  marks integer NOT NULL DEFAULT 0
) ${CHURN};
CREATE INDEX ON token (expires_at);

CREATE UNLOGGED TABLE url_mark (
  name text COLLATE "C" PRIMARY KEY,
  generation text COLLATE "C" NOT NULL,
  value text NOT NULL,
  invalidated_at float8 NOT NULL
) ${CHURN};
CREATE INDEX ON url_mark (generation);

CREATE UNLOGGED TABLE part (
  name text COLLATE "C" PRIMARY KEY,
  expires_at float8 NOT NULL,
  data bytea NOT NULL
) ${CHURN};
ALTER TABLE part ALTER data SET STORAGE EXTERNAL;
CREATE INDEX ON part (expires_at);
`;

/** The statistics, the schedules and the learned model, which outlast a crash. */
export const LEDGER_TABLES = /* sql */ `
CREATE TABLE book (name text COLLATE "C" PRIMARY KEY, expires_at float8 NOT NULL);
CREATE TABLE book_field (
  book text COLLATE "C",
  name text COLLATE "C",
  total float8,
  value bytea,
  PRIMARY KEY (book, name)
) ${CHURN};
`;

/** A plan that was made while a table was empty must still be right when it is full. */
const PLPGSQL = `LANGUAGE plpgsql SET search_path FROM CURRENT SET lock_timeout = '2s'
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off`;

const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::float8';

/** Every function locks entries before tokens, and each in the order of their names: no deadlocks. */
const STORE_FUNCTIONS = /* sql */ `
-- A server that would refuse an invalidation must not vouch for an entry. Returns the time.
CREATE FUNCTION assert_writable() RETURNS float8 LANGUAGE plpgsql
SET search_path FROM CURRENT SET lock_timeout = '2s' AS $$
BEGIN
  -- ALTER DATABASE and ALTER ROLE reach new sessions only, such as another process's.
  IF EXISTS (
    SELECT FROM pg_db_role_setting WHERE setconfig::text LIKE '%default_transaction_read_only=%'
  ) THEN
    IF (
      SELECT split_part(setting, '=', 2)::boolean FROM pg_db_role_setting, unnest(setconfig) setting
      WHERE setting LIKE 'default_transaction_read_only=%'
        AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
        AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
      ORDER BY setrole DESC, setdatabase DESC LIMIT 1
    ) AND (SELECT source FROM pg_settings WHERE name = 'default_transaction_read_only')
      NOT IN ('client', 'session') THEN
      RAISE read_only_sql_transaction;
    END IF;
  END IF;
  IF current_setting('transaction_read_only')::boolean THEN
    RAISE read_only_sql_transaction;
  ELSIF NOT (has_table_privilege('token', 'INSERT') AND has_table_privilege('token', 'UPDATE')) THEN
    RAISE insufficient_privilege;
  END IF;
  -- Waits for whatever lock an invalidation would wait for. Writers do not hold each other up by it.
  LOCK entry, token, url_mark IN ROW EXCLUSIVE MODE;
  RETURN ${NOW};
END $$;

-- Many lookups at once. It gives a row for each key that has one, then a row of versions.
CREATE FUNCTION read_keys(
  p_keys text[], p_unless text[], p_takes text[], p_at float8, p_marked_until float8,
  p_tokens text[], p_marks text[], p_keep text[], p_until float8[], p_to float8[], p_seed text
) RETURNS TABLE (fields text, record_head bytea, record_body bytea) ${PLPGSQL} AS $$
DECLARE
  v_now float8 := assert_writable();
  v_taken text[] := '{}';
BEGIN
  IF EXISTS (SELECT FROM entry WHERE key = ANY (p_takes) AND takeable_until > p_at AND format = 1) THEN
    WITH due AS (
      SELECT key FROM entry WHERE key = ANY (p_takes) AND takeable_until > p_at AND format = 1 ORDER BY key FOR UPDATE
    ), taken AS (
      UPDATE entry SET revision = revision || '+', takeable_until = 0, taken_at = p_at,
        marked_until = p_marked_until, expires_at = greatest(expires_at, p_marked_until)
      WHERE key = ANY (ARRAY(SELECT key FROM due)) RETURNING key
    ) SELECT coalesce(array_agg(key), '{}') INTO v_taken FROM taken;
  END IF;

  IF cardinality(p_keep) > 0 THEN
    INSERT INTO token AS t (name, value, expires_at)
    SELECT k.name, p_seed, k.kept_to
    FROM unnest(''::text || p_keep, 0::float8 || p_until, 'infinity'::float8 || p_to) k (name, until, kept_to)
    WHERE coalesce((SELECT expires_at FROM token WHERE name = k.name), -1) < k.until
    ORDER BY k.name COLLATE "C"
    ON CONFLICT (name) DO UPDATE SET expires_at = excluded.expires_at
    WHERE t.expires_at < excluded.expires_at;
  END IF;

  RETURN QUERY
  SELECT json_build_array(e.key, e.format, e.revision, e.state, e.taken_at, e.marked_until,
      e.key = ANY (v_taken),
      CASE WHEN k.unless IS NOT NULL AND e.late IS NOT NULL THEN (
        SELECT encode(sha256(convert_to(string_agg(
          coalesce((SELECT value FROM token WHERE name = l.name), ''), ',' ORDER BY l.n), 'UTF8')), 'hex')
        FROM unnest(e.late) WITH ORDINALITY l (name, n)
      ) END)::text,
    CASE WHEN e.entry_id <> k.unless THEN e.head END,
    CASE WHEN e.entry_id <> k.unless THEN e.body END
  FROM unnest(p_keys, p_unless) k (key, unless),
    LATERAL (SELECT * FROM entry WHERE key = k.key LIMIT 1) e;

  -- The token "" is written once. A dump that is restored gives it another xmin, a copy of the
  -- database has another oid, and a copy of the server's files another start: each drops every entry.
  RETURN QUERY
  SELECT json_build_array(v_now, coalesce(json_agg(version), '[]'))::text, NULL::bytea, NULL::bytea
  FROM (
    SELECT json_build_array(name, value, invalidated_at, expires_at, '') AS version
    FROM token WHERE name = ANY (p_tokens) AND name <> '${GENERATION}'
    UNION ALL
    SELECT json_build_array(g.name,
      concat_ws(' ', g.value, first.xmin, extract(epoch FROM pg_postmaster_start_time()),
        (SELECT oid FROM pg_database WHERE datname = current_database())),
      g.invalidated_at, g.expires_at, g.lengths)
    FROM token g, token first WHERE g.name = '${GENERATION}' AND first.name = ''
    UNION ALL
    SELECT json_build_array(name, value, invalidated_at, 0, '') FROM url_mark
    WHERE cardinality(p_marks) > 0 AND name = ANY (p_marks)
      AND generation || '' = (SELECT value FROM token WHERE name = '${GENERATION}')
  ) versions;
END $$;

-- Gives the keys whose revision was still the one read. A head and a body go with a single write.
CREATE FUNCTION write_keys(p_writes json, p_head bytea, p_body bytea, p_late text[])
RETURNS SETOF text ${PLPGSQL} AS $$
DECLARE
  w record;
BEGIN
  FOR w IN
    SELECT * FROM json_to_recordset(p_writes) AS (key text, before text, format integer, revision text,
      state text, "entryId" text, "takeableUntil" float8, "expiresAt" float8)
    ORDER BY key COLLATE "C"
  LOOP
    IF w.before IS NULL THEN
      INSERT INTO entry (key, format, revision, state, takeable_until, expires_at)
      VALUES (w.key, w.format, w.revision, w.state, 0, w."expiresAt") ON CONFLICT (key) DO NOTHING;
    ELSE
      UPDATE entry SET format = w.format, revision = w.revision, state = w.state, entry_id = w."entryId",
        takeable_until = w."takeableUntil", taken_at = NULL, marked_until = NULL, expires_at = w."expiresAt",
        late = CASE WHEN p_head IS NULL AND w."entryId" IS NOT NULL THEN late ELSE p_late END,
        head = CASE WHEN w."entryId" IS NOT NULL THEN coalesce(p_head, head) END,
        body = CASE WHEN w."entryId" IS NOT NULL THEN coalesce(p_body, body) END
      WHERE key = w.key AND revision = w.before;
    END IF;
    IF FOUND THEN RETURN NEXT w.key; END IF;
  END LOOP;
END $$;

-- Returns the time that it recorded.
CREATE FUNCTION invalidate(
  p_value text, p_ms float8, p_all boolean, p_tokens text[], p_marks text[], p_lengths text[]
) RETURNS float8 ${PLPGSQL} AS $$
DECLARE
  v_now float8 := ${NOW};
  g token;
BEGIN
  IF p_all OR cardinality(p_marks) > 0 THEN
    INSERT INTO token AS t (name, value, expires_at) VALUES ('${GENERATION}', p_value, v_now + p_ms)
    ON CONFLICT (name) DO UPDATE SET expires_at = greatest(t.expires_at, excluded.expires_at)
    RETURNING * INTO g;
    IF p_all OR g.marks + cardinality(p_marks) > ${MAX_URL_MARKS} THEN
      UPDATE token SET value = p_value, invalidated_at = v_now, lengths = '', marks = 0 WHERE name = g.name;
    ELSE
      UPDATE token SET
        marks = marks + cardinality(p_marks)
          - (SELECT count(*) FROM url_mark WHERE name = ANY (p_marks) AND generation || '' = g.value),
        lengths = lengths || (
          SELECT coalesce(string_agg(DISTINCT length || ' ', ''), '') FROM unnest(p_lengths) length
          WHERE length <> ALL (string_to_array(g.lengths, ' ')))
      WHERE name = g.name;
      INSERT INTO url_mark SELECT DISTINCT name, g.value, p_value, v_now FROM unnest(p_marks) name
      ON CONFLICT (name) DO UPDATE SET generation = g.value, value = p_value, invalidated_at = v_now;
    END IF;
  END IF;

  INSERT INTO token AS t (name, value, invalidated_at, expires_at)
  SELECT DISTINCT name COLLATE "C", p_value, v_now, v_now + p_ms FROM unnest(p_tokens) name ORDER BY 1
  ON CONFLICT (name) DO UPDATE SET value = p_value, invalidated_at = greatest(t.invalidated_at, v_now),
    expires_at = greatest(t.expires_at, excluded.expires_at);
  RETURN v_now;
END $$;
`;

const expired = (table: string, key: string, where: string) => /* sql */ `
  DELETE FROM ${table} WHERE ${key} = ANY (ARRAY(
    SELECT ${key} FROM ${table} WHERE ${where} LIMIT ${SWEEP_STEP} FOR UPDATE SKIP LOCKED));
  GET DIAGNOSTICS v_count = ROW_COUNT;
  v_total := v_total + v_count;`;

const UPKEEP_FUNCTIONS = /* sql */ `
-- One step. Returns the number of rows deleted.
CREATE FUNCTION sweep() RETURNS integer ${PLPGSQL} AS $$
DECLARE
  v_now float8 := ${NOW};
  v_count integer;
  v_total integer := 0;
  v_book text;
BEGIN
  PERFORM set_config('synchronous_commit', 'off', true);
  ${expired('entry', 'key', 'expires_at < v_now')}
  ${expired('token', 'name', 'expires_at < v_now')}
  ${expired('part', 'name', 'expires_at < v_now')}
  -- A mark that is written meanwhile may be of a generation that the statement does not see.
  ${['<', '>'].map((side) => expired('url_mark', 'name', `invalidated_at < v_now AND generation ${side} coalesce((SELECT value FROM token WHERE name = '${GENERATION}'), '')`)).join('')}

  SELECT name INTO v_book FROM book WHERE expires_at < v_now LIMIT 1 FOR UPDATE SKIP LOCKED;
  IF FOUND THEN
    ${expired('book_field', 'ctid', 'book = v_book')}
    IF v_count < ${SWEEP_STEP} THEN DELETE FROM book WHERE name = v_book; END IF;
  END IF;

  -- BullMQ's: nobody reads its events, and a version's queue may have no process left.
  DELETE FROM event WHERE ctid = ANY (ARRAY(SELECT ctid FROM event LIMIT ${SWEEP_STEP} FOR UPDATE SKIP LOCKED));
  GET DIAGNOSTICS v_count = ROW_COUNT;
  DELETE FROM job WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM job WHERE batch_expiry(id) < v_now - 600000 AND coalesce(locked_until_ms, 0) < v_now
    LIMIT ${SWEEP_STEP} FOR UPDATE SKIP LOCKED));
  RETURN v_total + v_count;
END $$;

-- Adds amounts, or else puts values. The book's row makes its writers take turns.
CREATE FUNCTION write_book(
  p_book text, p_ttl float8, p_most integer, p_names text[], p_amounts float8[], p_values bytea[]
) RETURNS SETOF float8 ${PLPGSQL} AS $$
DECLARE
  v_room integer;
  v_total float8;
BEGIN
  PERFORM set_config('synchronous_commit', 'off', true);
  INSERT INTO book VALUES (p_book, ${NOW} + p_ttl)
  ON CONFLICT (name) DO UPDATE SET expires_at = excluded.expires_at;
  FOR i IN 1 .. cardinality(p_names) LOOP
    UPDATE book_field SET total = coalesce(total, 0) + p_amounts[i], value = p_values[i]
    WHERE book = p_book AND name = p_names[i] RETURNING total INTO v_total;
    IF NOT FOUND THEN
      v_room := coalesce(v_room, p_most - (SELECT count(*) FROM book_field WHERE book = p_book)) - 1;
      IF v_room >= 0 THEN
        INSERT INTO book_field VALUES (p_book, p_names[i], p_amounts[i], p_values[i]) RETURNING total INTO v_total;
      END IF;
    END IF;
    RETURN NEXT coalesce(v_total, 0);
  END LOOP;
END $$;

CREATE FUNCTION swap_field(p_book text, p_ttl float8, p_most integer, p_name text, p_digest bytea, p_value bytea)
RETURNS boolean ${PLPGSQL} AS $$
BEGIN
  PERFORM write_book(p_book, p_ttl, p_most, '{}', NULL, NULL);
  IF p_digest IS DISTINCT FROM (SELECT sha256(value) FROM book_field WHERE book = p_book AND name = p_name) THEN
    RETURN false;
  END IF;
  PERFORM write_book(p_book, p_ttl, p_most, ARRAY[p_name], NULL, ARRAY[p_value]);
  RETURN true;
END $$;
`;

/** On BullMQ's table of jobs. A batch's id is "<expiry>.<size>.<unique>". */
const QUEUE_FUNCTIONS = /* sql */ `
CREATE FUNCTION batch_expiry(id text) RETURNS float8 LANGUAGE sql IMMUTABLE
AS $$ SELECT coalesce(substring(id FROM '^[0-9]{1,15}')::float8, 0) $$;

CREATE FUNCTION batch_size(id text) RETURNS integer LANGUAGE sql IMMUTABLE
AS $$ SELECT coalesce(substring(id FROM '^[0-9]+[.]([0-9]{1,6})[.]')::integer, 1) $$;

-- Drops the batches that have expired, those past the cap, and those whose worker no longer renews
-- their lock: BullMQ has no cap of its own. Returns what was dropped and what is left, as JSON.
CREATE FUNCTION trim_queue(p_queue text, p_now float8, p_cap integer, p_lock_now bigint)
RETURNS text ${PLPGSQL} AS $$
DECLARE
  v_dropped json;
BEGIN
  PERFORM set_config('synchronous_commit', 'off', true);
  WITH judged AS (
    SELECT id, CASE
      WHEN state = 'active' THEN CASE WHEN locked_until_ms < p_lock_now THEN 'lost' END
      WHEN batch_expiry(id) <= p_now THEN 'deadline'
      WHEN state = 'waiting' AND sum(batch_size(id)) FILTER (WHERE state = 'waiting')
        OVER (ORDER BY seq) > p_cap THEN 'queue-full'
    END AS reason, state FROM job WHERE queue = p_queue
  ), doomed AS (
    SELECT job.id, reason FROM judged JOIN job USING (id, state)
    WHERE queue = p_queue AND reason IS NOT NULL FOR UPDATE OF job SKIP LOCKED
  ), dropped AS (
    DELETE FROM job USING doomed WHERE queue = p_queue AND job.id = doomed.id RETURNING reason, job.id, data
  ) SELECT coalesce(json_agg(dropped), '[]') INTO v_dropped FROM dropped;
  RETURN (
    SELECT json_build_object('dropped', v_dropped,
      'waiting', coalesce(sum(batch_size(id)) FILTER (WHERE state = 'waiting'), 0),
      'running', count(*) FILTER (WHERE state <> 'waiting'),
      'oldest', min(batch_expiry(id)) FILTER (WHERE state = 'waiting'))
    FROM job WHERE queue = p_queue);
END $$;
`;

/** Runs after BullMQ's own migrations, with the schema as the search path. */
export const SCHEMA = TABLES + STORE_FUNCTIONS + QUEUE_FUNCTIONS + UPKEEP_FUNCTIONS;

export const CHURNING_TABLES = ['entry', 'token', 'url_mark', 'part', 'job', 'event'];
