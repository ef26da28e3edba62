import { canonicalUrl } from '../../http/url.js';
import type { Caller } from '../../jobs/job.js';
import type { Round, WarmFailure } from './options.js';

const MAX_LENGTH = 8192;

export interface WarmTarget {
  index: number;
  given: string;
  /** The path and query. */
  url: string;
  caller: Caller;
}

/** A string says what is wrong with it. */
function parse(text: unknown, origin: string | undefined): URL | string {
  if (typeof text !== 'string') return 'it is not text';
  if (text.length > MAX_LENGTH) return `it is longer than ${MAX_LENGTH} characters`;
  const isPath = /^\/(?![/\\])/.test(text);
  if (isPath && origin === undefined) return 'a path needs an origin, such as https://shop.example';
  if (!isPath && !/^https?:\/\/[^/]/i.test(text))
    return 'it must start with /, http:// or https://';
  if (text.includes('\uFFFD')) return 'it has bytes that are not text; save the list as UTF-8';
  if (/\s/.test(text)) return 'it holds white space; write a space as %20';
  if (!URL.canParse(text, origin)) return 'it is not a valid URL';
  const url = new URL(text, origin);
  if (url.username || url.password) return 'it holds a login; send that as a header';
  return url.pathname.startsWith('//') ? 'its path starts with two slashes' : url;
}

function callerAt({ host, origin, protocol }: URL): Caller {
  const encrypted = protocol === 'https:';
  return {
    headers: { host },
    cookieChanges: [],
    ip: '127.0.0.1',
    peer: '127.0.0.1',
    encrypted,
    origin,
  };
}

/** Sorts a round's URLs into those to request, each once, and those that are not URLs. */
export function targetsOf({ urls, origin }: Round): { targets: WarmTarget[]; bad: WarmFailure[] } {
  const targets = new Map<string, WarmTarget>();
  const bad: WarmFailure[] = [];
  for (const [index, text] of urls.entries()) {
    const parsed = parse(typeof text === 'string' ? text.trim() : text, origin);
    const given = String(text)
      .replace(/\/\/[^/]*@/, '//')
      .slice(0, 500);
    if (typeof parsed === 'string') {
      bad.push({ index, url: given, reason: 'bad-url', detail: parsed });
      continue;
    }
    const url = parsed.pathname + parsed.search;
    const key = parsed.origin + canonicalUrl(url);
    if (!targets.has(key)) targets.set(key, { index, given, url, caller: callerAt(parsed) });
  }
  return { targets: [...targets.values()], bad };
}
