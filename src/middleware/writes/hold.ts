import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/**
 * Keeps a response's bytes from the client for a while. It works on the socket, so to the app the
 * response is sent as ever: `headersSent` and `writableEnded` change when they always do.
 */
export class Hold {
  #waits = 0;
  #release: (() => void) | undefined;

  constructor(private readonly res: ServerResponse) {}

  /** Holds what is written from now until `work` has settled. */
  until(work: Promise<unknown>): void {
    if (this.#waits++ === 0) {
      // A pipelined response gets its socket when the one before it is done.
      if (this.res.socket) this.#divert(this.res.socket);
      else this.res.once('socket', (socket: Socket) => this.#divert(socket));
    }
    const settled = () => {
      if (--this.#waits === 0) this.#release?.();
    };
    work.then(settled, settled);
  }

  #divert(socket: Socket): void {
    if (this.#waits === 0 || this.#release) return;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- put back on the same socket
    const { write } = socket;
    const held: Parameters<Socket['write']>[] = [];
    let size = 0;
    socket.write = ((...args: Parameters<Socket['write']>) => {
      held.push(args);
      size += args[0].length;
      return size < socket.writableHighWaterMark;
    }) as Socket['write'];

    // Told that nothing is left to send, `end` would finish at once, and Node would close the
    // socket or hand it to the next response.
    Object.defineProperty(this.res, 'writableLength', {
      configurable: true,
      get: () => size + socket.writableLength,
    });

    this.#release = () => {
      this.#release = undefined;
      Reflect.deleteProperty(this.res, 'writableLength');
      socket.write = write;
      socket.cork();
      // Corked, these fill the socket's buffer, so a writer that was told to wait gets its 'drain'.
      for (const args of held) write.apply(socket, args);
      socket.uncork();
    };
  }
}
