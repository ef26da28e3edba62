import { randomBytes } from 'node:crypto';
import { once, setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { sharedBackEnd } from '../back-end.js';
import { createClient } from '../client.js';
import { browse } from './simulated-visit.js';

const SHOPPERS = 20;
/** Later shoppers meet what the earlier ones taught, and so correct its guesses. */
const APART_MS = 300;
const ORDERS_EACH = 5;
/** Requests that are under 500 ms apart would be learned as parts of one page. */
const READING_MS = 600;

/** The model trusts only what several users have done, so one visitor could never teach it. */
export function createTeacher(shop) {
  const life = new AbortController();
  setMaxListeners(SHOPPERS + 1, life.signal);
  const pause = (ms = READING_MS) => sleep(ms, undefined, { signal: life.signal });
  const stopped = once(life.signal, 'abort');
  let origin, lesson;

  async function teach() {
    // `npm run worker` serves only the shop with rules.
    if (!origin && sharedBackEnd()?.needsWorker) await shop.prefetch.startWorker();
    life.signal.throwIfAborted();
    origin ??= await shop.listen();
    const visits = Array.from({ length: SHOPPERS }, async (_, number) => {
      await pause(number * APART_MS);
      const token = shop.auth.issueToken(simulatedUser(shop.db, number));
      await browse(createClient(origin, { token }), number, pause);
    });
    await Promise.all(visits);
  }

  return {
    /** Plays the simulated shoppers, once, and answers when they have left. */
    async answer(res) {
      try {
        // With its store out of reach a worker never starts, which must not keep the shop open.
        await Promise.race([(lesson ??= teach()), stopped]);
        res.writeHead(204).end();
      } catch (error) {
        lesson = undefined;
        res.writeHead(503).end(error.message);
      }
    },
    stop: () => life.abort(),
  };
}

/** An account with a few orders, and no password that opens it. */
function simulatedUser(db, number) {
  const username = `simulated-${number + 1}`;
  return db.transaction(() => {
    const known = db.get('SELECT id FROM users WHERE username = ?', username);
    if (known) return known;
    const { lastInsertRowid: id } = db.run(
      "INSERT INTO users (username, role, salt, passwordHash) VALUES (?, 'customer', '', ?)",
      username,
      randomBytes(32),
    );
    db.run(
      `INSERT INTO orders (userId, productId, totalCents, placedOn)
       SELECT ?, id, priceCents, date() FROM products ORDER BY id DESC LIMIT ? OFFSET ?`,
      id,
      ORDERS_EACH,
      number * ORDERS_EACH,
    );
    return { id };
  });
}
