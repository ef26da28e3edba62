import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { readBody } from '../../http/read-body.js';
import type { Notice } from './view.js';

/** Node's request, and the framework's, which holds what a parser has made of the body. */
export interface FormRequest {
  raw: IncomingMessage;
  req: { body?: unknown };
}

interface Selection {
  tags?: string[];
  routes?: string[];
  urls?: string[];
}

/** `text` names what the selection drops, or says why there is none. */
export type RouteReading =
  { kind: 'route' | 'url'; selection: Selection; text: string } | { kind: 'unknown'; text: string };

export interface Invalidator {
  invalidate: (selection: Selection) => Promise<void>;
  readRoute: (given: string) => Promise<RouteReading>;
}

const MAX_BYTES = 8 * 1024;
const failure = (status: number, text: string): Notice => ({ status, text });
const TOO_LARGE = failure(413, 'Nothing was cleared: the form is over the limit of 8 kB.');

/** Goes by headers that no other site can make a browser send, so processes share no token. */
function isFromPage(headers: IncomingHttpHeaders): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site === 'same-origin';
  // Browsers send no Sec-Fetch-Site over plain HTTP.
  const origin = headers.origin ?? '';
  if (!URL.canParse(origin)) return false;
  const hosts = [headers.host, headers['x-forwarded-host']?.toString().split(',')[0]?.trim()];
  // For a proxy that hides the host. Another origin could add this header only if CORS let it.
  return hosts.includes(new URL(origin).host) || origin === headers['forefetch-origin'];
}

/** Reads the form, or what a parser has left of it. Undefined if it is too large. */
async function readForm({ raw, req }: FormRequest): Promise<Record<string, unknown> | undefined> {
  if (Number(raw.headers['content-length']) > MAX_BYTES) return undefined;
  const read = raw.readable ? await readBody(raw, MAX_BYTES) : undefined;
  if (typeof read === 'string') return undefined;
  const body: unknown = read ?? req.body ?? {};
  if (typeof body !== 'string' && !Buffer.isBuffer(body))
    return body as Record<string, unknown> | undefined;
  return Object.fromEntries(new URLSearchParams(body.toString()));
}

/** Acts on the dashboard's form, and says what came of it. */
export async function clear(prefetch: Invalidator, request: FormRequest): Promise<Notice> {
  if (!isFromPage(request.raw.headers))
    return failure(403, 'Nothing was cleared: the request did not come from this page.');
  const form = await readForm(request);
  if (!form) return TOO_LARGE;
  const [tag = '', route = ''] = [form.tag, form.route].map((field) =>
    typeof field === 'string' ? field.trim() : '',
  );
  if (Boolean(tag) === Boolean(route))
    return failure(400, 'Nothing was cleared: give either a tag or a route.');

  try {
    const read = route ? await prefetch.readRoute(route) : undefined;
    if (read?.kind === 'unknown') return failure(400, `Nothing was cleared: ${read.text}`);
    await prefetch.invalidate(read?.selection ?? { tags: [tag] });
    const what = read ? `of ${read.text}` : `with the tag “${tag}”`;
    return { status: 200, text: `Cleared any entries ${what}.` };
  } catch (error) {
    if (String(error).includes("the CDN's purge failed"))
      return failure(502, 'The entries were cleared, but the CDN was not purged. Try again.');
    if (String(error).includes('* only at the end'))
      return failure(400, 'Nothing was cleared: a URL may have * only at its end.');
    return failure(
      503,
      'The store did not confirm the clearing. Check the back end, then try again.',
    );
  }
}
