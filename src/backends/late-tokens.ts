// Late tokens on any store. One that lacks the two methods has them made of a claim that nobody fills.
import { uniqueId } from '../config/ids.js';
import type { Since, Store } from './store.js';

const NO_URL = () => 'none';

async function claimOn(store: Store, tokens: string[], since: number, lease: number) {
  const id = uniqueId();
  const claim = { key: id, id, lease, versions: [{ tokens, urlMark: NO_URL }] };
  const result = await store.lookup({ ...claim, intent: 'prefetch', startedAt: since, markTtl: 1 });
  if (result.kind !== 'claimed') return undefined;
  await store.release(claim);
  return result.stamp;
}

export const pinTokens = (store: Store, tokens: string[], since: Since, ttl: number) =>
  store.pin?.(tokens, since, ttl) ?? claimOn(store, tokens, since.startedAt, ttl);

export const stampOfTokens = (store: Store, tokens: string[]): Promise<string | undefined> =>
  store.stampOf?.(tokens) ?? claimOn(store, tokens, store.now(), 1);
