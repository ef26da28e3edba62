import { isIP } from 'node:net';
import { given, type Logged } from './request.js';
import { timeOf } from './time.js';

// The spaces are optional because a line that was wrapped at one has lost it.
const CORE = /\[(\d[^\][]{14,40})\][^"[]{0,200}"([^"\\]*(?:\\.[^"\\]*)*)" ?(\d{3}|-|0) ?(?:\d+|-)?/;
export const REQUEST_LINE = /^([A-Z]{3,12}) ?((?:\/|https?:\/\/).*?) ?(?:HTTP\/[\d.]+)?$/;
const QUOTED = /"([^"\\]*(?:\\.[^"\\]*)*)("?)/g;
const FIRST_ADDRESS = /^[\da-f.:]{3,45}(?=[, ]|$)/i;
const QUOTED_ADDRESSES =
  /(?<=^|\s)"(-|unknown[^"]{0,500}|[\da-f]*[.:][\da-f.:]+(?:[, ][^"]{0,500})?)"\s/i;
const HOST = /^(?:[\w-]+\.)+[a-z][\w-]*(?::\d+)?$|^[\w.-]+:\d+$/i;

/** Apache and nginx write quotes, and bytes beyond ASCII, with a backslash. */
const unescape = (url: string) =>
  url.replace(/\\x([\da-f]{2})|\\(["\\])/gi, (_all, hex?: string, char?: string) =>
    hex ? `%${hex.toUpperCase()}` : (char ?? ''),
  );

/** `[prefix] [vhost] address[, proxy…] ident user`, read from its end. */
function readHead(head: string, mayQuote = true): Pick<Logged, 'host' | 'address' | 'user'> {
  const space = head.indexOf(' ');
  if (space === head.length - 5 && !head.startsWith('"') && head.endsWith(' - - '))
    return { address: head.slice(0, space) };
  // X-Forwarded-For in quotes, before or after the peer's address.
  const [quoted, list] = (mayQuote && QUOTED_ADDRESSES.exec(head)) || [];
  if (quoted) {
    const client = forwardedFor(list);
    const rest = head.replace(quoted, '');
    const read = readHead(rest.trim().split(/\s+/).length < 3 ? `- ${rest.trim()} ` : rest, false);
    return { ...read, address: client ?? read.address };
  }
  const words = head.trim().split(/\s+/);
  // The user's name may hold spaces; the ident before it is nearly always a dash.
  const dash = words.indexOf('-', Math.max(1, words.length - (words.at(-1) === '-' ? 2 : 4)));
  const ident = dash < 0 ? Math.max(1, words.length - 2) : dash;
  let first = ident - 1;
  while (words[first - 1]?.endsWith(',')) first--;
  const before = words[first - 1] ?? '';
  return {
    host: first === 1 && HOST.test(before) ? before : undefined,
    address: words[first]?.replace(/,$/, ''),
    user: given(words.slice(ident + 1).join(' ')),
  };
}

/** The client in an X-Forwarded-For value. */
export function forwardedFor(text: string | undefined): string | undefined {
  const first = text && FIRST_ADDRESS.exec(text)?.[0];
  return first && isIP(first) ? first : undefined;
}

/** `cut` if the line ends inside a quoted field. */
export function parseCommon(line: string): (Logged & { cut: boolean }) | 'other' | undefined {
  const core = CORE.exec(line);
  if (!core) return undefined;
  const [whole, time = '', requestLine = '', status] = core;
  const at = timeOf(time);
  if (Number.isNaN(at)) return undefined;
  const [, method, url] = REQUEST_LINE.exec(requestLine) ?? [];
  // A server also logs connections that sent no request, or no HTTP.
  if (!method || !url) return 'other';

  const fields: RegExpExecArray[] = [];
  QUOTED.lastIndex = core.index + whole.length;
  for (let field; (field = QUOTED.exec(line));) fields.push(field);
  const { host, address, user } = readHead(line.slice(0, core.index));
  let forwarded: string | undefined;
  for (const [, text] of fields) forwarded ??= forwardedFor(text);
  return {
    at,
    method,
    url: url.includes('\\') ? unescape(url) : url,
    status: Number(status),
    host,
    address: forwarded ?? address,
    agent: fields[1]?.[1],
    user,
    cut: fields.at(-1)?.[2] === '',
  };
}
