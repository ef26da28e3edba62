// An app that runs one statement over and over within a request, and says what each cost.
import express from 'express';
import pg from 'pg';

const STATEMENTS = {
  read: 'SELECT id, name, price FROM items WHERE id = $1',
  write: 'UPDATE items SET price = price + 1 WHERE id = $1',
};
const TIMES = 2000;

export async function createTrackApp({ database, track }) {
  const app = express();
  const prefetch =
    track &&
    (await import('forefetch')).createPrefetch({ rules: [], track: { drivers: [pg], ...track } });
  prefetch?.attach(app);
  const pool = new pg.Pool({ connectionString: database });
  app.post('/:kind', async (req, res) => {
    const [cpu, started] = [process.cpuUsage(), performance.now()];
    for (let n = 0; n < TIMES; n++) await pool.query(STATEMENTS[req.params.kind], [1 + (n % 100)]);
    const { user, system } = process.cpuUsage(cpu);
    res.json({
      cpu: (user + system) / TIMES,
      wait: (1000 * (performance.now() - started)) / TIMES,
    });
  });
  return { app, prefetch };
}
