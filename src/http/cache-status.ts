// RFC 9211. The cache that is nearest to the client comes last, so ours follows the handler's.
import { subscribe } from './interceptor.js';
import { headerText, type Outgoing } from './response.js';

const pending = new WeakMap<Outgoing, string>();

function append(res: Outgoing, parameters: string): void {
  const theirs = headerText(res.getHeader('cache-status'));
  res.setHeader('Cache-Status', `${theirs && `${theirs}, `}forefetch; ${parameters}`);
}

/** Adds the header when the head is sent. The last call counts. */
export function setCacheStatus(res: Outgoing, parameters: string): void {
  if (res.headersSent) return;
  const isFirst = !pending.has(res);
  pending.set(res, parameters);
  if (isFirst) subscribe(res, { onHead: () => append(res, pending.get(res) as string) });
}

/** Spares the subscription, for a response whose other headers are all set. */
export function setFinalCacheStatus(res: Outgoing, parameters: string): void {
  if (pending.has(res)) pending.set(res, parameters);
  else append(res, parameters);
}
