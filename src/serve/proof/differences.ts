import type { OutgoingHttpHeaders } from 'node:http';
import type { Ignored } from '../../config/ignored-differences.js';
import type { Differences } from '../../events/events.js';
import { plainBody } from '../../http/content-encoding.js';
import { parseExact } from '../../http/exact-json.js';
import { fieldsOf, listOf, type ResponseHead } from '../../http/response.js';
import { jsonDifferences } from './json-differences.js';
import type { LiveResponse } from './live-response.js';

const MAX_HEADERS = 20;
const WHOLE_BODY = '$';

/** These follow from the body, which is compared itself, or from the clock. */
const DERIVED =
  /^(etag|content-(length|encoding|md5)|((content|repr)-)?digest|last-modified|expires|age|server-timing|x-response-time)$/;

/** The headers of a response that had `before` when it reached the target. */
function headersAfter(before: OutgoingHttpHeaders, head: ResponseHead): Map<string, string> {
  const all = new Map(Object.entries(before).map(([name, value]) => [name, listOf(value)]));
  for (const name of head.removed) all.delete(name);
  for (const [name, value] of head.set) all.set(name.toLowerCase(), listOf(value));
  for (const [name, values] of head.appended)
    all.set(name.toLowerCase(), [...(all.get(name.toLowerCase()) ?? []), ...values]);
  const varied = String(all.get('vary') ?? '').toLowerCase();
  all.set('vary', [...new Set(fieldsOf(varied))].sort());
  return new Map([...all].map(([name, values]) => [name, values.join(', ')]));
}

function headerDifferences(head: ResponseHead, live: LiveResponse, ignored: string[]): string[] {
  const [a, b] = [headersAfter(live.before, head), headersAfter(live.before, live.head)];
  const names = [...a.keys(), ...b.keys()].filter((name) => a.get(name) !== b.get(name));
  return [...new Set(live.setsCookie ? [...names, 'set-cookie'] : names)]
    .filter((name) => !DERIVED.test(name) && !ignored.includes(name))
    .sort()
    .slice(0, MAX_HEADERS);
}

function plain(head: ResponseHead, body: Buffer): Buffer {
  const opened = plainBody(head, body);
  return opened.length > 0 ? opened : body;
}

function bodyDifferences(
  head: ResponseHead,
  body: Buffer,
  live: LiveResponse,
  ignored: Ignored['paths'],
): string[] {
  if (live.body === 'not-sent' || !ignored.every((path) => path !== '$')) return [];
  if (live.body === 'too-large') return [WHOLE_BODY];
  if (body.equals(live.body)) return [];
  const [a, b] = [plain(head, body), plain(live.head, live.body)];
  if (a.equals(b)) return [];
  if (!/json/i.test(headersAfter(live.before, head).get('content-type') ?? '')) return [WHOLE_BODY];
  try {
    return jsonDifferences(parseExact(a.toString()), parseExact(b.toString()), ignored);
  } catch {
    return [WHOLE_BODY];
  }
}

/** Undefined if a hit would have been the same. Of two statuses that differ, nothing else is told. */
export function differencesOf(
  head: ResponseHead,
  body: Buffer,
  live: LiveResponse,
  ignored: Ignored,
): Differences | undefined {
  if (head.status !== live.head.status)
    return { status: { entry: head.status, live: live.head.status }, paths: [], headers: [] };
  const paths = bodyDifferences(head, body, live, ignored.paths);
  const headers = headerDifferences(head, live, ignored.headers);
  return paths.length + headers.length > 0 ? { paths, headers } : undefined;
}
