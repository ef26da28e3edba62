// Random tables. Every column has few values, so that statements often meet the same rows.
import { times } from './random.js';

const uuid = (n) => `abcdef00-0000-4000-8000-${String(n).padStart(12, '0')}`;

/** The ways to spell the nth value of each type. The server takes them as equal. */
const SPELLINGS = {
  int: (n) => [n, n, String(n), ` 0${n}`],
  bigint: (n) => [String(2n ** 60n + BigInt(n)), `+${2n ** 60n + BigInt(n)}`],
  text: (n) => [n % 2 ? `it's ${n}` : `0${n}`],
  'varchar(9)': (n) => [`k${n}`],
  uuid: (n) => [uuid(n), uuid(n).toUpperCase(), uuid(n).replaceAll('-', '')],
  numeric: (n) => [n, `${n}.0`],
};
const KEY_TYPES = ['int', 'int', 'int', ...Object.keys(SPELLINGS)];
const ROWS = 5;

export const literal = (value) =>
  typeof value === 'string' ? `'${value.replaceAll("'", "''")}'` : String(value);

export const valueOf = (random, { type, size }, n = random.int(1, size)) =>
  random.pick(SPELLINGS[type](n));

function tableOf(random, name, parent) {
  const shape = parent
    ? random.pick(['single', 'single', 'composite', 'none', 'parted'])
    : 'single';
  const column = (name, type, size, more = '') => ({ name, type, size, more });
  const key = { single: ['id'], none: [] }[shape] ?? ['id', 'part'];
  const action = () => random.pick(['CASCADE', 'CASCADE', 'SET NULL']);
  const isLinked = parent && random.chance(0.7);
  const link = isLinked
    ? `REFERENCES ${parent.name} ON DELETE ${action()} ON UPDATE ${action()}`
    : '';
  const isUnique = shape !== 'parted' && random.chance(0.7);
  const columns = [
    column('id', random.pick(KEY_TYPES), ROWS + 3),
    column('part', 'int', 2, 'DEFAULT 1'),
    column('ref', parent?.columns[0].type ?? 'int', 4, link),
    column('code', random.pick(KEY_TYPES), ROWS + 5, isUnique ? 'UNIQUE' : ''),
    column('a', 'int', 4, random.pick(['', 'DEFAULT 2'])),
    column('b', 'int', 50),
  ];
  const lines = [
    ...columns.map(({ name, type, more }) => `${name} ${type} ${more}`),
    random.pick(['c int DEFAULT 0', 'c int GENERATED ALWAYS AS (a * 2) STORED']),
    ...(key.length > 0 ? [`PRIMARY KEY (${key})`] : []),
  ];
  const sql = [`CREATE TABLE ${name} (${lines})`];
  const aliases = [];
  if (shape === 'parted') {
    sql[0] += ' PARTITION BY LIST (part)';
    for (const n of [1, 2]) {
      sql.push(`CREATE TABLE ${name}_${n} PARTITION OF ${name} FOR VALUES IN (${n})`);
      aliases.push(`${name}_${n}`);
    }
  }
  if (random.chance(0.5)) {
    sql.push(`CREATE VIEW ${name}_view AS SELECT * FROM ${name} WHERE a <> 3`);
    aliases.push(`${name}_view`);
  }
  const cell = (each, n) => valueOf(random, each, /id|code/.test(each.name) ? n + 1 : undefined);
  const rows = times(ROWS, (n) => `(${columns.map((each) => literal(cell(each, n)))})`);
  sql.push(`INSERT INTO ${name} VALUES ${rows}`);
  return { name, shape, key, isUnique, columns, aliases, sql };
}

function triggerOf(random, { name }, first) {
  const [when, body] = random.pick([
    ['BEFORE UPDATE', 'NEW.b := OLD.b + 1'],
    ['BEFORE INSERT', 'NEW.a := 1'],
    ['AFTER INSERT OR UPDATE OR DELETE', `UPDATE ${first.name} SET b = b + 1 WHERE a = 2`],
  ]);
  return `CREATE FUNCTION on_${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$;
    CREATE TRIGGER fires ${when} ON ${name} FOR EACH ROW EXECUTE FUNCTION on_${name}()`;
}

/** `sql` replaces all that the database holds. */
export function schemaOf(random) {
  const tables = [];
  for (const name of ['t0', 't1', 't2']) {
    const parents = tables.filter(({ shape }) => shape === 'single');
    tables.push(tableOf(random, name, random.pick(parents)));
  }
  const [first, ...others] = tables;
  const sql = [
    'DROP SCHEMA public CASCADE; CREATE SCHEMA public',
    ...tables.flatMap((table) => table.sql),
    ...others.filter(() => random.chance(0.5)).map((table) => triggerOf(random, table, first)),
  ];
  return { tables, sql: sql.join(';\n') };
}
