import session from 'express-session';

/** Keeps sessions in the database: a worker cannot see the web process's memory. */
export class SqliteSessionStore extends session.Store {
  #db;

  constructor(db) {
    super();
    this.#db = db;
  }

  get(id, done) {
    settle(done, () => {
      const sql = 'SELECT data FROM sessions WHERE id = ? AND expires > ?';
      const row = this.#db.get(sql, id, Date.now());
      return row && JSON.parse(row.data);
    });
  }

  set(id, data, done) {
    settle(done, () => {
      const expires = data.cookie.expires.getTime();
      this.#db.run('DELETE FROM sessions WHERE expires <= ?', Date.now());
      this.#db.run('REPLACE INTO sessions VALUES (?, ?, ?)', id, JSON.stringify(data), expires);
    });
  }

  destroy(id, done) {
    settle(done, () => {
      this.#db.run('DELETE FROM sessions WHERE id = ?', id);
    });
  }
}

function settle(done, work) {
  Promise.resolve()
    .then(work)
    .then((result) => done(null, result), done);
}
