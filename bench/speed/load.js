import { Pool } from 'undici';
import { BYTES, clock, headersOf } from './fixture.js';

export const CONNECTIONS = 32;
const knownHeaders = new Map();

function headersFor(user) {
  if (!knownHeaders.has(user)) knownHeaders.set(user, headersOf(user));
  return knownHeaders.get(user);
}

/** Sends requests from this process to a contender's, and checks every response. */
export class Load {
  #pool;

  constructor(port) {
    this.#pool = new Pool(`http://127.0.0.1:${port}`, {
      keepAliveTimeout: 500_000,
      headersTimeout: 30_000,
      bodyTimeout: 30_000,
    });
  }

  /** Resolves with the wait in milliseconds. `status` is what Cache-Status must end with, and `onStatus` is told it. */
  send({ path, user, method = 'GET', status, onStatus, body = BYTES }) {
    return new Promise((resolve, reject) => {
      const started = clock();
      const chunks = [];
      let head;
      this.#pool.dispatch(
        { method, path, headers: headersFor(user) },
        {
          onRequestStart() {},
          onResponseStart(_, code, headers) {
            head = `${code} ${headers['cache-status']}`;
            onStatus?.(headers['cache-status']);
          },
          onResponseData: (_, chunk) => void chunks.push(chunk),
          onResponseError: (_, error) => reject(error),
          onResponseEnd() {
            const waitMs = clock() - started;
            const right =
              head.startsWith('200') &&
              head.endsWith(status ?? '') &&
              Buffer.concat(chunks).equals(body);
            if (right) resolve(waitMs);
            else reject(new Error(`${method} ${path}: wrong response (${head})`));
          },
        },
      );
    });
  }

  /** Sends `requestOf(n)` for each n below `count`, and resolves with the waits. */
  async run(count, requestOf, connections = CONNECTIONS) {
    const waits = [];
    let next = 0;
    const lane = async () => {
      while (next < count) waits.push(await this.send(requestOf(next++)));
    };
    await Promise.all(Array.from({ length: connections }, lane));
    return waits;
  }

  close() {
    return this.#pool.destroy();
  }
}
