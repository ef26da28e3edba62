import { randomBytes } from 'node:crypto';
import { noncesOf } from '../entries/cacheability.js';
import type { Entry } from '../entries/entry.js';
import { fillPlaceholders } from '../entries/placeholders.js';
import { headerText, type Outgoing } from '../http/response.js';
import { substitute } from '../http/substitute.js';
import type { Replacer } from '../request/caching-options.js';
import type { RequestState } from '../request/state.js';

type WithToken = { csrfToken?: () => string };
type WithLocals = { locals?: { csrfToken?: string } };

/** The token of `req.csrfToken()` (csurf, csrf-csrf, csrf-sync) or `res.locals.csrfToken`. */
export const csrfToken: Replacer = {
  name: 'csrf-token',
  value: (req: WithToken, { locals }: WithLocals) => locals?.csrfToken ?? req.csrfToken?.(),
  plant(req: WithToken, { locals }: WithLocals, text) {
    if (req.csrfToken) req.csrfToken = () => text;
    if (locals?.csrfToken !== undefined) locals.csrfToken = text;
  },
};

/** The nonce in the Content-Security-Policy header that earlier middleware set. */
export const cspNonce: Replacer = {
  name: 'csp-nonce',
  value: (_req, res: Outgoing) => noncesOf((name) => headerText(res.getHeader(name)))[0],
};

/** Too long to occur by chance, and nothing that could close an attribute or a string. */
const PLAIN = /^[\w+/=.:|~-]{8,}$/;

export interface Marked {
  /** Each replacer's name, with the text that stands for it in the handler's body. */
  texts: [name: string, text: string][];
  /** What must not be left in the body or the headers afterwards. */
  secrets: string[];
}

/**
 * Prepares a handler's run. In an entry that others are served, a planted value is a random
 * stand-in, which no content can hold beforehand. Undefined if a value cannot be handled.
 */
export function markValues(
  replacers: readonly Replacer[],
  { req, reply, res }: RequestState,
  forGroup: boolean,
): Marked | undefined {
  const values = replacers.map((replacer) => replacer.value(req, reply));
  if (values.some((value) => value !== undefined && !PLAIN.test(value))) return undefined;
  const marked: Marked = { texts: [], secrets: [] };
  for (const [index, replacer] of replacers.entries()) {
    const value = values[index];
    if (value === undefined) continue;
    const hidden = forGroup && replacer.plant !== undefined;
    const text = hidden ? randomBytes(value.length).toString('hex').slice(0, value.length) : value;
    if (hidden) {
      // A compressor after the cache would hide the stand-in.
      delete req.headers['accept-encoding'];
      substitute(res, text, value);
    }
    replacer.plant?.(req, reply, text);
    marked.texts.push([replacer.name, text]);
    marked.secrets.push(text, value);
  }
  return marked;
}

/** The entry's body for this request; undefined if it lacks a value that the body needs. */
export function personalise(
  { head: { holes }, body }: Entry,
  replacers: readonly Replacer[],
  { req, reply }: RequestState,
): Buffer | undefined {
  if (!holes) return body;
  const values = new Map<string, string>();
  for (const [, name] of holes) {
    if (values.has(name)) continue;
    const value = replacers.find((replacer) => replacer.name === name)?.value(req, reply);
    if (value === undefined || !PLAIN.test(value)) return undefined;
    values.set(name, value);
  }
  return fillPlaceholders(body, holes, values);
}
