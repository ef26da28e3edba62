import { Pool } from 'undici';
import { outcomeOf } from '../../test/support/http.js';

const PATIENCE_MS = 15_000;

/** Keep-alive connections to one process. `send` rejects if no whole response comes. */
export function connect(port) {
  const pool = new Pool(`http://127.0.0.1:${port}`, {
    headersTimeout: PATIENCE_MS,
    bodyTimeout: PATIENCE_MS,
  });
  // `dispatch` spares the stream that `request` makes for each body.
  const send = (request) =>
    new Promise((resolve, reject) => {
      const response = { status: 0, outcome: undefined, text: '' };
      pool.dispatch(request, {
        onRequestStart() {},
        onResponseStart(_controller, status, headers) {
          response.status = status;
          response.outcome = outcomeOf(headers['cache-status']);
        },
        onResponseData: (_controller, chunk) => void (response.text += chunk),
        onResponseEnd: () => resolve(response),
        onResponseError: (_controller, error) => reject(error),
      });
    });
  return { send, close: () => pool.destroy() };
}
