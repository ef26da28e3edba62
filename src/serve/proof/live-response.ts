import type { OutgoingHttpHeaders } from 'node:http';
import { Capture } from '../../http/capture.js';
import { deferConditions } from '../../http/conditional.js';
import { listOf, type ResponseHead } from '../../http/response.js';
import type { RequestState } from '../../request/state.js';

/** What the handler answered, taken at the same point as an entry is. */
export interface LiveResponse {
  /** The headers of earlier middleware, which a hit would have had too. */
  before: OutgoingHttpHeaders;
  head: ResponseHead;
  body: Buffer | 'too-large' | 'not-sent';
  /** It set a cookie that the framework adds only later. */
  setsCookie: boolean;
}

/** Resolves once the response has gone; with nothing, if the handler's answer was not seen whole. */
export function captureLive(
  state: RequestState,
  maxSize: number,
): Promise<LiveResponse | undefined> {
  const { raw, res, rawResponse } = state;
  if (rawResponse.destroyed) return Promise.resolve(undefined);
  const before = Object.fromEntries(
    Object.entries(res.getHeaders()).map(([name, value]) => [name, listOf(value)]),
  );
  let seen: ResponseHead | undefined;
  let body: LiveResponse['body'] | undefined;

  deferConditions(raw, res);
  state.unstorable = undefined;
  const capture = new Capture(state, maxSize, {
    onHead(head) {
      seen = head;
      if (state.method === 'HEAD') body = 'not-sent';
      return body === undefined;
    },
    onEnd: (_head, whole) => (body = whole),
    onGiveUp: (reason) => (body = reason === 'too-large' ? reason : undefined),
  });
  state.abandon = () => capture.stop();

  return new Promise((resolve) => {
    const settle = () => {
      const setsCookie = state.unstorable === 'set-cookie';
      resolve(seen && body !== undefined ? { before, head: seen, body, setsCookie } : undefined);
    };
    // A turn later, because the capture may end in a listener that comes after this one.
    const soon = () => void setImmediate(settle);
    rawResponse.once('finish', soon).once('close', soon);
  });
}
