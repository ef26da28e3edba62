import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { pauseCollected, pauseHttp2Stream, pauseSocket, type Resume } from './pause.js';

interface Hold {
  waits: number;
  resume?: Resume;
}

/** One for each response, however many engines it passes. */
const holds = new WeakMap<ServerResponse, Hold>();

export function http2StreamOf(res: ServerResponse): ServerHttp2Stream | undefined {
  const { stream } = res as { stream?: Partial<ServerHttp2Stream> | null };
  return typeof stream?.respond === 'function' ? (stream as ServerHttp2Stream) : undefined;
}

function begin(res: ServerResponse): Hold {
  const hold: Hold = { waits: 0 };
  const pause = (socket: Socket) => {
    if (holds.get(res) !== hold) return;
    hold.resume = '_write' in socket ? pauseSocket(socket) : pauseCollected(res, socket);
  };
  holds.set(res, hold);
  const stream = http2StreamOf(res);
  if (stream) hold.resume = pauseHttp2Stream(stream);
  else if (res.socket) pause(res.socket);
  // A pipelined response gets its socket when the one before it is done.
  else res.once('socket', pause);
  return hold;
}

/** Keeps what the response sends from now on from the client, until `work` has settled. */
export function holdUntil(res: ServerResponse, work: Promise<unknown>): void {
  const hold = holds.get(res) ?? begin(res);
  hold.waits += 1;
  const release = () => {
    if (--hold.waits > 0) return;
    holds.delete(res);
    hold.resume?.();
  };
  // Outside the promise, so that what the app's listeners throw is not turned into a rejection.
  const settled = () => process.nextTick(release);
  work.then(settled, settled);
}
