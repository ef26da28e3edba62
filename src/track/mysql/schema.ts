// All databases that a login sees, as one: a name stands for everything so called, in any letter case.
// So `USE`, `other.table` and a process with another default database cannot hide a write.
import type { Login } from './login.js';

export const SYSTEM = ['mysql', 'sys', 'information_schema', 'performance_schema'];

const from = (view: string, schema: string) =>
  `FROM information_schema.${view} WHERE ${schema} NOT IN ('${SYSTEM.join("', '")}')`;

const QUERIES = [
  `SELECT TABLE_NAME, ENGINE ${from('TABLES', 'TABLE_SCHEMA')}`,
  `SELECT TABLE_NAME, VIEW_DEFINITION ${from('VIEWS', 'TABLE_SCHEMA')}`,
  `SELECT TABLE_NAME, COLUMN_NAME ${from('COLUMNS', 'TABLE_SCHEMA')}
    AND LOWER(EXTRA) REGEXP 'on update|virtual|stored|persistent'`,
  `SELECT EVENT_OBJECT_TABLE, EVENT_MANIPULATION, ACTION_STATEMENT ${from('TRIGGERS', 'TRIGGER_SCHEMA')}`,
  `SELECT ROUTINE_NAME, IF(ROUTINE_BODY = 'SQL', ROUTINE_DEFINITION, NULL) ${from('ROUTINES', 'ROUTINE_SCHEMA')}`,
  `SELECT REFERENCED_TABLE_NAME, TABLE_NAME, UPDATE_RULE, DELETE_RULE
    ${from('REFERENTIAL_CONSTRAINTS', 'CONSTRAINT_SCHEMA')}`,
  `SELECT REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME ${from('KEY_COLUMN_USAGE', 'TABLE_SCHEMA')}
    AND REFERENCED_TABLE_NAME IS NOT NULL`,
  'SHOW GRANTS',
];

export interface Table {
  /** Its writes are seen at once, and outlast a rollback. */
  isNonTransactional: boolean;
  /** Its rows are another table's. */
  isProxy: boolean;
  /** Empty for a definition that the login may not see, as are the bodies of routines. */
  views: string[];
  /** The columns that the server sets in an update. */
  computed: string[];
  triggers: { event: string; body: string }[];
  children: { table: string; onUpdate: string; onDelete: string }[];
  /** The columns that foreign keys point to. */
  referenced: string[];
}

export interface Schema {
  tables: Map<string, Table>;
  routines: Map<string, string[]>;
  /** The server hides triggers from a login that may not create them. */
  showsTriggers: boolean;
}

export async function readSchema(login: Login): Promise<Schema> {
  const results = (await login.query(QUERIES)).map((rows) =>
    rows.map((row) => row.map((value) => value?.toLowerCase() ?? '')).sort(),
  );
  const [names, views, computed, triggers, bodies, keys, referenced, grants] = results;
  const tables = new Map<string, Table>();
  const routines = new Map<string, string[]>();
  for (const [name = '', engine = ''] of names ?? []) {
    const lists = { views: [], computed: [], triggers: [], children: [], referenced: [] };
    const table = tables.get(name) ?? { isNonTransactional: false, isProxy: false, ...lists };
    table.isNonTransactional ||= engine !== '' && engine !== 'innodb';
    table.isProxy ||= /^(mrg_myisam|federated|spider|connect)$/.test(engine);
    tables.set(name, table);
  }
  for (const [name = '', text = ''] of views ?? []) tables.get(name)?.views.push(text);
  for (const [name = '', column = ''] of computed ?? []) tables.get(name)?.computed.push(column);
  for (const [name = '', event = '', body = ''] of triggers ?? [])
    tables.get(name)?.triggers.push({ event, body });
  for (const [name = '', body = ''] of bodies ?? [])
    routines.set(name, [...(routines.get(name) ?? []), body]);
  for (const [name = '', table = '', onUpdate = '', onDelete = ''] of keys ?? [])
    tables.get(name)?.children.push({ table, onUpdate, onDelete });
  for (const [name = '', column = ''] of referenced ?? [])
    tables.get(name)?.referenced.push(column);
  const showsTriggers = /^grant [^`]*\b(trigger|all privileges)\b/m.test(grants?.join('\n') ?? '');
  return { tables, routines, showsTriggers };
}
