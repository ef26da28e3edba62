import { once } from 'node:events';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';

/** The Host of every test request, so that instances on different ports are one site. */
export const HOST = 'shop.test';

export async function listen(app) {
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

export function shut(server) {
  server.closeAllConnections();
  return new Promise((resolve) => server.close(resolve));
}

/** "hit", "joined", "miss" or "bypass", from Cache-Status. */
export function outcomeOf(status = '') {
  if (/; (hit|fwd=stale)/.test(status)) return 'hit';
  return /collapsed/.test(status) ? 'joined' : /fwd=(\w+)/.exec(status)?.[1];
}

/** One request, with exactly these headers and an undecoded body. `body` is sent as JSON. */
export async function send(port, method, path, headers = {}, body = undefined, agent = undefined) {
  const type = body === undefined ? {} : { 'content-type': 'application/json' };
  const all = { host: HOST, ...type, ...headers };
  const outgoing = request({ host: '127.0.0.1', port, method, path, headers: all, agent });
  outgoing.end(body === undefined ? undefined : JSON.stringify(body));
  const [response] = await once(outgoing, 'response');
  const bytes = await buffer(response);
  return {
    status: response.statusCode,
    headers: response.headers,
    outcome: outcomeOf(response.headers['cache-status']),
    bytes,
    text: bytes.toString(),
    get json() {
      return JSON.parse(bytes);
    },
    /** What the response set, as a Cookie header. */
    cookie: (response.headers['set-cookie'] ?? []).map((line) => line.split(';')[0]).join('; '),
  };
}

export function clientOf(port) {
  return {
    port,
    get: (path, headers) => send(port, 'GET', path, headers),
    post: (path, headers, body) => send(port, 'POST', path, headers, body),
    send: (method, path, headers, body) => send(port, method, path, headers, body),
  };
}

export const as = (user, more = {}) => ({ authorization: `Bearer ${user}`, ...more });

/** A response without what may differ between a hit and a live one: our headers, and the framing. */
export function contentOf({ status, headers, bytes }) {
  const own = /^(date|age|cache-status|content-length|transfer-encoding)$/;
  const kept = Object.entries(headers).filter(([name]) => !own.test(name));
  return { status, headers: Object.fromEntries(kept), body: bytes.toString('latin1') };
}
