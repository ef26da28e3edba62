// The process that gives live answers for comparison: the same app, on connections of its own.
import { createServer } from 'node:http';
import { listen, send } from '../../test/support/http.js';
import { createForum } from './app.js';

export async function createLive({ databases }) {
  const forums = new Map();
  for (const database of databases) {
    // With one connection, all of a request's queries fall within the transaction below.
    const { app, sequelize } = await createForum({ database, pool: { min: 1, max: 1 } });
    forums.set(database, { sequelize, port: (await listen(app)).address().port });
  }

  /** The body for a request now, or as of an exported `snapshot`. */
  async function live({ database, path, headers, snapshot }) {
    const { sequelize, port } = forums.get(database);
    await sequelize.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    if (snapshot) await sequelize.query(`SET TRANSACTION SNAPSHOT '${snapshot}'`);
    const { text } = await send(port, 'GET', path, headers);
    await sequelize.query('ROLLBACK');
    return text;
  }
  return { server: createServer(), answers: { live } };
}
