// As much of the `sqlite3` package as Sequelize and Knex use, on a SQLite that needs no compiler.
import Libsql from 'libsql';

/** Sequelize names its parameters `$1`, `$2`…, which libsql looks up without the sign. */
function parameters(values = []) {
  const bindable = (value) => (typeof value === 'boolean' ? Number(value) : (value ?? null));
  if (Array.isArray(values)) return values.map(bindable);
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name.slice(1), bindable(value)]),
  );
}

/** Calls back in a later turn, as the real driver does. */
function answer(callback, work) {
  try {
    const { statement = {}, rows } = work();
    setImmediate(() => callback?.call(statement, null, rows));
  } catch (error) {
    setImmediate(() => callback?.call({}, error));
  }
}

class Database {
  #db;

  constructor(filename, mode, callback) {
    this.filename = filename;
    answer(callback, () => {
      this.#db = new Libsql(filename);
      this.#db.exec('pragma synchronous = off');
      return {};
    });
  }

  #rows(sql, values) {
    return this.#db.prepare(sql).all(parameters(values));
  }

  serialize(work) {
    work();
  }

  run(sql, values, callback) {
    if (typeof values === 'function') return this.run(sql, [], values);
    answer(callback, () => {
      // Reading every row ends a statement with RETURNING, which libsql's `run` leaves active.
      this.#rows(sql, values);
      const [statement] = this.#rows('select changes() changes, last_insert_rowid() lastID');
      return { statement };
    });
  }

  all(sql, values, callback) {
    if (typeof values === 'function') return this.all(sql, [], values);
    answer(callback, () => ({ rows: this.#rows(sql, values) }));
  }

  close(callback) {
    answer(callback, () => (this.#db.close(), {}));
  }
}

export const sqlite = { Database, OPEN_READWRITE: 2, OPEN_CREATE: 4 };
