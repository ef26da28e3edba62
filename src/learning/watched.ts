// Which requests learning looks at, live and in logs.
import { holdsSecret } from './model/secrets.js';

/** What stands in place of a rule for learned prefetches. */
export const LEARNED = '(learned)';

export const WATCHED_METHODS: ReadonlySet<string> = new Set([
  'GET',
  'POST',
  'PUT',
  'PATCH',
  'DELETE',
]);

export const ASSET_PATH =
  /^[^?]*\.(m?js|css|map|png|jpe?g|gif|svg|ico|webp|avif|bmp|xbm|woff2?|[ot]tf|eot|wasm|mp[34]|webm)(\?|$)/i;

export const ASSET_TYPE = /^(image|audio|video|font)\/|css|javascript|wasm|event-stream/i;

/** Not 202, which answers a hint or a request that the client will repeat, and not 206. */
export const succeeded = (status: number): boolean =>
  [200, 201, 203, 204, 302, 303, 304].includes(status);

/** One path of this origin, in at most 512 characters. */
const PLAIN_URL = /^\/(?![/\\])[!"$-~]{0,511}$/;
const CLIMBS = /\/\.\.?([/?]|$)/;

export const isLearnable = (url: string): boolean =>
  PLAIN_URL.test(url) && !CLIMBS.test(url) && !holdsSecret(url);
