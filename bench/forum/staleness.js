// Compares one contender's stored answers with live ones.
import pg from 'pg';

const OWN_FLAGS = ['liked', 'bookmarked', 'read', 'following', 'seen'];

/** Each object within `value`, by its slug, id or username. */
function recordsOf(value, records = new Map()) {
  if (typeof value !== 'object' || value === null) return records;
  const name = value.slug ?? value.id ?? value.username;
  if (name !== undefined) records.set(name, value);
  for (const inner of Object.values(value)) recordsOf(inner, records);
  return records;
}

/** Whether `stored` lacks a post or comment that its reader has `created`, or a flag that they set. */
function missesOwnWrite(stored, live, created) {
  const before = recordsOf(JSON.parse(stored));
  return [...recordsOf(JSON.parse(live))].some(([name, record]) =>
    before.has(name)
      ? OWN_FLAGS.some((flag) => before.get(name)[flag] !== record[flag])
      : created.has(name),
  );
}

/**
 * A write that is under way during a comparison may show in the answer or not. So a snapshot is
 * taken before each write, and an answer that agrees with such a snapshot is not stale.
 */
export class Staleness {
  stale = 0;
  own = 0;
  #writes = new Set();
  #reads = new Set();

  constructor(database, live) {
    this.database = database;
    this.live = live;
    this.pool = new pg.Pool({ connectionString: database, max: 30 });
  }

  async write(send) {
    const client = await this.pool.connect();
    const [, { rows }] = await client.query(
      'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_export_snapshot() snapshot',
    );
    const write = { client, snapshot: rows[0].snapshot, holders: 1 };
    this.#writes.add(write);
    for (const overlapping of this.#reads) this.#hold(overlapping, write);
    const response = await send();
    this.#writes.delete(write);
    await this.#release(write);
    return response;
  }

  /** Call it before a GET is sent. Give the function that it returns the body, if that was stored. */
  read(request, created) {
    const overlapping = [];
    this.#reads.add(overlapping);
    for (const write of this.#writes) this.#hold(overlapping, write);
    return async (stored) => {
      if (stored !== undefined) await this.#compare(request, stored, overlapping, created);
      this.#reads.delete(overlapping);
      await Promise.all(overlapping.map((write) => this.#release(write)));
    };
  }

  async #compare(request, stored, overlapping, created) {
    const asOf = (snapshot) =>
      this.live.ask('live', { ...request, database: this.database, snapshot });
    const answers = [await asOf()];
    for (const { snapshot } of [...overlapping]) {
      if (!answers.includes(stored)) answers.push(await asOf(snapshot));
    }
    if (answers.includes(stored)) return;
    this.stale += 1;
    if (answers.every((live) => missesOwnWrite(stored, live, created))) this.own += 1;
  }

  #hold(overlapping, write) {
    write.holders += 1;
    overlapping.push(write);
  }

  async #release(write) {
    if (--write.holders > 0) return;
    await write.client.query('ROLLBACK');
    write.client.release();
  }

  close() {
    return this.pool.end();
  }
}
