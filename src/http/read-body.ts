import type { IncomingMessage } from 'node:http';

/** Settles as soon as the limit is passed. The rest flows by, so that the client hears the answer. */
export function readBody(
  req: IncomingMessage,
  limit: number,
): Promise<Buffer | 'too-large' | 'cut-short'> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    req.on('data', (chunk: Buffer | string) => {
      size += Buffer.byteLength(chunk);
      if (size > limit) resolve('too-large');
      else chunks.push(Buffer.from(chunk));
    });
    req.once('end', () => resolve(Buffer.concat(chunks)));
    req.once('close', () => resolve('cut-short'));
    req.resume();
  });
}
