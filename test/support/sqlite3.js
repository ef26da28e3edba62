// As much of the `sqlite3` package as Sequelize and Knex use, on a SQLite that needs no compiler.
import wasm from 'node-sqlite3-wasm';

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
      this.#db = new wasm.Database(filename);
      this.#db.exec('pragma synchronous = off');
      return {};
    });
  }

  serialize(work) {
    work();
  }

  run(sql, values, callback) {
    if (typeof values === 'function') return this.run(sql, [], values);
    answer(callback, () => {
      const { changes, lastInsertRowid: lastID } = this.#db.run(sql, values);
      return { statement: { changes, lastID } };
    });
  }

  all(sql, values, callback) {
    if (typeof values === 'function') return this.all(sql, [], values);
    answer(callback, () => ({ rows: this.#db.all(sql, values) }));
  }

  close(callback) {
    answer(callback, () => (this.#db.close(), {}));
  }
}

export const sqlite = { Database, OPEN_READWRITE: 2, OPEN_CREATE: 4 };
