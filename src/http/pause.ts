// How to stop a response on its way out, for each thing that can carry one. All three act below
// the response's own methods, so `headersSent` and `writableEnded` change when they always do.
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Writable } from 'node:stream';
import { aroundCall } from './interceptor.js';
import { Overrides } from './overrides.js';

export type Resume = () => void;

/**
 * A stream hands its chunks and its end to these methods, one call at a time. Putting that call
 * off looks like a slow client: Node does the buffering, the back pressure and the orderly close.
 */
const OUTPUT = ['_write', '_writev', '_final'];

export function pauseSocket(socket: Writable): Resume {
  const overrides = new Overrides(socket);
  let output: (() => unknown) | undefined;
  let destroy: (() => unknown) | undefined;
  for (const name of OUTPUT) overrides.method(name, (call) => void (output = call));

  // `server.close()` destroys a socket whose response has ended, trusting that the system has the
  // bytes. So that waits for them, while the socket reads as destroyed and takes no more.
  overrides.method('destroy', (call) => {
    if (!output) return call();
    if (!destroy) overrides.property('destroyed', { get: () => true, set: () => undefined });
    destroy ??= call;
    return socket;
  });

  return () => {
    overrides.restore();
    output?.();
    destroy?.();
  };
}

/** The connection is shared with other requests, and a stream's headers go past its buffer. */
export function pauseHttp2Stream(stream: ServerHttp2Stream): Resume {
  const overrides = new Overrides(stream);
  const calls: (() => unknown)[] = [];
  for (const name of [...OUTPUT, 'close']) overrides.method(name, (call) => void calls.push(call));
  overrides.method('respond', (call) => {
    overrides.property('headersSent', { get: () => true });
    calls.push(() => {
      try {
        call();
      } catch (error) {
        // The client has left, or Node refuses a header. It is too late to tell the handler.
        stream.destroy(error as Error);
      }
    });
  });

  return () => {
    overrides.restore();
    for (const call of calls) call();
  };
}

/**
 * Adapters such as serverless-http collect the bytes from a stand-in socket, and return them once
 * the response is `finished` or emits 'finish'. So the bytes pass, and those two signs wait.
 */
export function pauseCollected(res: ServerResponse, socket: object): Resume {
  const [onResponse, onSocket] = [new Overrides(res), new Overrides(socket)];
  let ended = res.writableEnded;
  let paused = true;
  let finish: (() => unknown) | undefined;
  onResponse.property('finished', { get: () => false, set: (value: boolean) => (ended = value) });
  onResponse.property('writableEnded', { get: () => ended });
  aroundCall(res, ['emit'], (pass, args) => {
    if (!paused || args[0] !== 'finish') return pass(args);
    finish ??= () => pass(args);
    return true;
  });
  // Node goes by `finished` to refuse what is written after the end.
  onSocket.method('write', (call) => ended || call());

  return () => {
    paused = false;
    onResponse.restore();
    onSocket.restore();
    Reflect.set(res, 'finished', ended);
    finish?.();
  };
}
