import { hash } from 'node:crypto';
import { loadModule } from 'libpg-query';
import { PgCatalog } from './catalog.js';
import type { Login } from './login.js';
import { Schema, type SchemaRows } from './schema.js';

export const loadParser = (): Promise<void> => loadModule();

const OF_THE_APP = `n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'`;

const namesOf = (table: string, numbers: string) => /* sql */ `
  (SELECT json_agg(attname ORDER BY attname) FROM pg_attribute
   WHERE attrelid = ${table} AND attnum = ANY (${numbers}))`;

/** How a column's values compare, if equal ones can be told by their text. */
const KEY_TYPE = /* sql */ `CASE
  WHEN a.atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer'
  WHEN a.atttypid = 'uuid'::regtype THEN 'uuid'
  WHEN (SELECT typtype = 'e' FROM pg_type WHERE oid = a.atttypid) THEN 'text'
  WHEN a.atttypid IN ('text'::regtype, 'varchar'::regtype)
    AND (SELECT collisdeterministic FROM pg_collation WHERE oid = a.attcollation) THEN 'text'
  END`;

const RELATIONS = /* sql */ `
SELECT c.oid::int8 AS oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind,
  pg_table_is_visible(c.oid) AS "isVisible",
  (SELECT json_agg(json_build_object(
      'name', a.attname, 'type', ${KEY_TYPE}, 'expression', pg_get_expr(d.adbin, d.adrelid),
      'isGenerated', a.attgenerated <> '',
      'hasDefault', a.atthasdef OR a.attidentity <> '') ORDER BY a.attnum)
    FROM pg_attribute a LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
  (SELECT json_agg(json_build_object(
      'isPrimary', indisprimary,
      'columns', ${namesOf('c.oid', '(indkey::int2[])[0:indnkeyatts - 1]')}) ORDER BY indexrelid)
    FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid
      AND indpred IS NULL AND indexprs IS NULL) AS uniques,
  (SELECT json_agg(inhparent::int8 ORDER BY inhparent) FROM pg_inherits WHERE inhrelid = c.oid) AS parents,
  (SELECT json_agg(json_build_object('type', tgtype, 'routine', tgfoid::int8) ORDER BY tgname)
    FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal) AS triggers,
  (SELECT json_agg(json_build_object(
      'from', conrelid::int8, 'onDelete', confdeltype, 'onUpdate', confupdtype,
      'columns', ${namesOf('conrelid', 'conkey')},
      'targets', ${namesOf('confrelid', 'confkey')}) ORDER BY oid)
    FROM pg_constraint WHERE confrelid = c.oid AND contype = 'f') AS "references",
  CASE WHEN c.relrowsecurity THEN (
    SELECT coalesce(json_agg(pg_get_expr(polqual, polrelid) ORDER BY polname), '[]')
    FROM pg_policy WHERE polrelid = c.oid AND polqual IS NOT NULL) END AS policies,
  CASE WHEN c.relkind = 'v' THEN pg_get_viewdef(c.oid) END AS definition,
  EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1') AS "hasRules"
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${OF_THE_APP}`;

const ROUTINES = /* sql */ `
SELECT p.oid::int8 AS oid, n.nspname AS schema, p.proname AS name, l.lanname AS language,
  p.provolatile AS volatility, e.extname AS extension,
  (SELECT json_agg(oprname ORDER BY oid) FROM pg_operator WHERE oprcode = p.oid) AS operators,
  CASE WHEN l.lanname IN ('sql', 'plpgsql') AND e.extname IS NULL AND p.prokind <> 'a'
    THEN pg_get_functiondef(p.oid) END AS definition
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace JOIN pg_language l ON l.oid = p.prolang
  LEFT JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
  LEFT JOIN pg_extension e ON e.oid = d.refobjid
WHERE ${OF_THE_APP}`;

/** What ALTER ROLE and ALTER DATABASE have set for new connections of this login. */
const DEFAULTS = /* sql */ `
SELECT json_agg(s ORDER BY setdatabase, setrole)::text FROM pg_db_role_setting s
WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
  AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))`;

/** One statement, so that it is one snapshot, also behind a pooler. */
const CATALOG = /* sql */ `
SELECT json_build_object(
  'name', current_database(),
  'defaults', (${DEFAULTS}),
  'relations', (SELECT json_agg(r ORDER BY oid) FROM (${RELATIONS}) r),
  'routines', (SELECT json_agg(r ORDER BY oid) FROM (${ROUTINES}) r),
  'builtIn', (SELECT json_object_agg(proname, volatility ORDER BY proname) FROM (
    SELECT proname, max(provolatile::text) AS volatility FROM pg_proc
    WHERE pronamespace = 'pg_catalog'::regnamespace GROUP BY proname) b)) AS catalog`;

/** `onUnknown` is called for a name that it lacks. */
export async function readCatalog(login: Login, onUnknown: () => void): Promise<PgCatalog> {
  const [row] = await login.query<{ catalog: string }>(CATALOG);
  const text = row?.catalog ?? '';
  const rows = JSON.parse(text) as SchemaRows & { defaults: string | null };
  login.noteDefaults(rows.defaults ?? '');
  return new PgCatalog(rows.name, hash('sha1', text), new Schema(rows), onUnknown);
}
