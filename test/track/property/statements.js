// Random reads and writes. No read depends on the order in which the server finds its rows.
import { times } from './random.js';
import { literal, valueOf } from './schema.js';

const NAMES = ['id', 'part', 'ref', 'code', 'a', 'b', 'c'];

/** Makes one statement, whose values are either parameters or part of its text. */
class Builder {
  values = [];

  constructor(random, tables) {
    Object.assign(this, { random, tables, isInline: random.chance(0.4) });
  }

  column = (table, name) => table.columns.find((column) => column.name === name);

  value(table, name) {
    const value = valueOf(this.random, this.column(table, name));
    return this.isInline ? literal(value) : `$${this.values.push(value)}`;
  }

  /** The table, or now and then its view or one of its partitions. */
  nameOf({ name, aliases }) {
    return aliases.length > 0 && this.random.chance(0.2) ? this.random.pick(aliases) : name;
  }

  condition(table, prefix = '') {
    const { random } = this;
    const any = () => random.pick(['id', 'ref', 'code', 'a']);
    const is = (name) => `${prefix}${name} = ${this.value(table, name)}`;
    const byKey = () => (table.key.length > 0 ? table.key : ['id']).map(is).join(' AND ');
    const among = (name) => {
      if (this.isInline || random.chance(0.5))
        return `${prefix}${name} IN (${times(2, () => this.value(table, name))})`;
      const list = times(random.int(0, 3), () => valueOf(random, this.column(table, name)));
      return `${prefix}${name} = ANY($${this.values.push(list)})`;
    };
    return random.oneOf(
      ...times(4, () => byKey),
      ...times(2, () => () => is('ref')),
      () => is('code'),
      () => is('a'),
      () => among(any()),
      () => `${is(any())} AND ${prefix}b > ${this.value(table, 'b')}`,
      () => `(${is(any())} OR ${is(any())})`,
      () =>
        random.oneOf(
          () => `NOT ${is(any())}`,
          () => `${prefix}ref IS NULL`,
          () => 'true',
        ),
    );
  }

  read() {
    const { random, tables } = this;
    const [table, other] = times(2, () => random.pick(tables));
    const [from, second] = [`${this.nameOf(table)} x`, `${this.nameOf(other)} y`];
    const where = () => `WHERE ${this.condition(table, random.pick(['', 'x.']))}`;
    const whereX = () => `WHERE ${this.condition(table, 'x.')}`;
    const inner = () => this.condition(other, 'y.');
    const some = [...new Set([...(random.chance(0.6) ? table.key : []), ...random.some(NAMES, 2)])];
    const list = random.chance(0.25) ? 'x.*' : some.map((name) => `x.${name}`).join();
    const order = `${random.pick(['b', 'a DESC'])}, ${table.key.length > 0 ? table.key : NAMES}`;
    const join = random.pick(['JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN']);
    const on =
      this.column(table, 'ref').type === other.columns[0].type ? 'x.ref = y.id' : 'x.a = y.a';
    return random.oneOf(
      ...times(6, () => () => `SELECT ${list} FROM ${from} ${where()}`),
      () => `SELECT ${list} FROM ${from} ${where()} ORDER BY ${order} LIMIT 2`,
      () => `SELECT ${list} FROM ${from} ORDER BY ${order} LIMIT 2 OFFSET 1`,
      () => `SELECT ${random.pick(['count(*)', 'sum(b)', 'max(c)'])} FROM ${from} ${where()}`,
      () => `SELECT a, count(*) FROM ${from} ${where()} GROUP BY a`,
      () => `SELECT ${list}, y.b AS other FROM ${from} ${join} ${second} ON ${on} ${whereX()}`,
      () => `SELECT ${list}, y.id AS other FROM ${from} ${join} ${second} ON ${on} AND ${inner()}`,
      () => `SELECT ${list} FROM ${from} ${join} ${second} USING (a) WHERE ${inner()}`,
      () => `SELECT ${list} FROM ${from} WHERE a IN (SELECT a FROM ${second} WHERE ${inner()})`,
      () => `SELECT ${list}, (SELECT sum(b) FROM ${second} WHERE ${on}) FROM ${from} ${where()}`,
      () => `SELECT b FROM ${from} ${where()} UNION SELECT a FROM ${second} WHERE ${inner()}`,
    );
  }

  write() {
    const { random, tables } = this;
    const table = random.pick(tables);
    const target = `${this.nameOf(table)} AS x`;
    const where = () => `WHERE ${this.condition(table, 'x.')}`;
    const given = NAMES.slice(0, -1).filter((name) => /^(id|b)$/.test(name) || random.chance(0.8));
    const row = () => `(${given.map((name) => this.value(table, name))})`;
    const insert = (rows = 1) => `INSERT INTO ${target} (${given}) VALUES ${times(rows, row)}`;
    const changed = random.some(['id', 'part', 'ref', 'ref', 'code', 'a', 'a', 'b', 'b', 'b'], 2);
    const set = () => changed.map((name) => `${name} = ${this.value(table, name)}`);
    const update = () => `UPDATE ${target} SET ${set()} ${where()}`;
    const conflict = table.isUnique && random.chance(0.4) ? 'code' : table.key.join();
    const taken = random.some(given, 2).map((name) => `${name} = excluded.${name}`);
    const other = random.pick(tables);
    return random.oneOf(
      ...times(5, () => update),
      ...times(3, () => () => `${insert(random.int(1, 2))} ON CONFLICT DO NOTHING`),
      () => insert(),
      () => insert() + (conflict && ` ON CONFLICT (${conflict}) DO UPDATE SET ${taken}`),
      () => `UPDATE ${target} SET b = b + 1 ${where()}`,
      () => `DELETE FROM ${target} ${where()} AND x.b > ${random.int(0, 30)}`,
      () => `WITH w AS (${update()} RETURNING 1) SELECT count(*) FROM w`,
      () =>
        `UPDATE ${target} SET b = x.b + 1 FROM ${other.name} y WHERE x.a = y.a AND ${this.condition(other, 'y.')}`,
    );
  }
}

function build(random, tables, kind) {
  const builder = new Builder(random, tables);
  return { text: builder[kind](), values: builder.values };
}

export const readOf = (random, tables) => build(random, tables, 'read');

/** The statements of one request, which commit at most once. */
export function writesOf(random, tables) {
  const write = () => build(random, tables, 'write');
  if (random.chance(0.7)) return [write()];
  const savepoint = () => ['SAVEPOINT s', write(), random.pick(['ROLLBACK TO s', 'RELEASE s'])];
  const steps = times(random.int(1, 3), () =>
    random.oneOf(write, write, savepoint, () => readOf(random, tables)),
  );
  return ['BEGIN', ...steps.flat(), random.chance(0.75) ? 'COMMIT' : 'ROLLBACK'];
}
