// Servers other than Node's HTTP/1 one. Each gives a client like that of `clientOf`.
import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import serverless from 'serverless-http';
import { onTestFinished } from 'vitest';
import { HOST, outcomeOf } from './http.js';

const clientWith = (send) => ({
  send,
  get: (path, headers) => send('GET', path, headers),
  post: (path, headers) => send('POST', path, headers),
});

const answer = (status, headers, body) => ({
  status,
  headers,
  text: body,
  outcome: outcomeOf(headers['cache-status']),
});

/** Calls the app as AWS Lambda does behind API Gateway. */
export function onLambda(app) {
  const handler = serverless(app);
  return clientWith(async (httpMethod, path, headers) => {
    const requestContext = { identity: { sourceIp: '127.0.0.1' } };
    const event = { httpMethod, path, headers: { host: HOST, ...headers }, requestContext };
    const result = await handler(event, {});
    return answer(result.statusCode, result.headers, result.body);
  });
}

/**
 * Express gives each request the prototypes of HTTP/1, which break one of HTTP/2. The packages that
 * bridge the two copy Express's methods onto HTTP/2's prototypes, and choose for each request.
 * An app that serves nothing else may `always` use the copies.
 */
function bridge(app, always) {
  const bases = { request: http2.Http2ServerRequest, response: http2.Http2ServerResponse };
  let isHttp2 = false;
  for (const [name, base] of Object.entries(bases)) {
    const plain = app[name];
    const bridged = Object.create(base.prototype, {
      ...Object.getOwnPropertyDescriptors(Object.getPrototypeOf(plain)),
      ...Object.getOwnPropertyDescriptors(plain),
    });
    Object.defineProperty(app, name, { get: () => (always || isHttp2 ? bridged : plain) });
  }
  // Express 4 sets the prototypes in its second middleware, still within this call.
  const { handle } = app;
  app.handle = (req, ...rest) => {
    isHttp2 = req.httpVersionMajor === 2;
    handle.call(app, req, ...rest);
    isHttp2 = false;
  };
}

/** Serves the app through the compatibility API of HTTP/2, without TLS. */
export async function onHttp2(app, { always = false } = {}) {
  bridge(app, always);
  const server = http2.createServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(() => {
    session.destroy();
    server.close();
  });
  const open = (method, path, { host = HOST, ...headers } = {}) =>
    session.request({ ':method': method, ':path': path, ':authority': host, ...headers }).end();
  const send = async (...request) => {
    const stream = open(...request);
    const [headers] = await once(stream, 'response');
    return answer(headers[':status'], headers, await text(stream));
  };
  return { ...clientWith(send), open };
}
