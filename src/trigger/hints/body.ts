import { readBody } from '../../http/read-body.js';
import { respond, type Outgoing } from '../../http/response.js';
import type { RequestState } from '../../request/state.js';
import { orderSchema, type Order } from './order.js';

const MAX_URLS = 10;
const MAX_BYTES = 16 * 1024;
const SHAPE = 'Send {"urls": ["/path"]}.';

export interface Hint {
  urls: string[];
  /** The browser will navigate to them, where otherwise a script would fetch them. */
  navigate: boolean;
  /** From `createClient()`, which takes responses. */
  order: Order | undefined;
}

/** Why a hint is answered with a 4xx. The message never quotes the request. */
export class Refusal {
  constructor(
    readonly status: number,
    readonly reason: string,
    readonly message: string,
    readonly headers: Record<string, string> = {},
  ) {}

  send(res: Outgoing): void {
    for (const [name, value] of Object.entries(this.headers)) res.setHeader(name, value);
    respond(
      res,
      this.status,
      'application/json',
      JSON.stringify({ error: this.message, reason: this.reason }),
    );
  }
}

const TOO_LARGE = new Refusal(413, 'too-large', 'The body is too large: the limit is 16 kB.');
const WRONG_TYPE = new Refusal(415, 'content-type', 'The Content-Type must be application/json.');
const ENCODED = new Refusal(415, 'content-encoding', 'Send the body without a Content-Encoding.');
const malformed = (fault: string) => new Refusal(400, 'malformed', `${fault} ${SHAPE}`);

const readings = new WeakMap<RequestState, Promise<Hint | Refusal>>();

/** Reads the body, or what a parser has left of it. Never rejects, and is safe to call twice. */
export function readHint(state: RequestState): Promise<Hint | Refusal> {
  let reading = readings.get(state);
  if (!reading) readings.set(state, (reading = read(state)));
  return reading;
}

async function read({ req, raw: stream }: RequestState): Promise<Hint | Refusal> {
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = req.headers;
  const unread = stream.readable;
  const refuse = (refusal: Refusal) => (stream.resume(), refusal);
  if (!/^application\/json\s*(;|$)/i.test(type)) return refuse(WRONG_TYPE);
  if (encoding.toLowerCase() !== 'identity') return refuse(ENCODED);
  if (Number(req.headers['content-length']) > MAX_BYTES) return refuse(TOO_LARGE);

  const raw = unread ? await readBody(stream, MAX_BYTES) : undefined;
  if (raw === 'too-large') return TOO_LARGE;
  if (raw === 'cut-short') return malformed('The body was cut short.');
  const body: unknown = raw ?? req.body;
  try {
    const bytes = Buffer.isBuffer(body)
      ? body
      : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
    if (bytes.length > MAX_BYTES) return TOO_LARGE;
    const value: unknown = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
    if (unread) req.body = value;
    return hintOf(value);
  } catch {
    return malformed('The body is malformed: it is not JSON in UTF-8.');
  }
}

function hintOf(value: unknown): Hint | Refusal {
  const { urls, navigate = false, deliver } = Object(value) as Record<string, unknown>;
  if (!Array.isArray(urls)) return malformed('"urls" must be an array.');
  if (urls.length > MAX_URLS) {
    const message = `Too many URLs: "urls" has ${urls.length}, and the limit is ${MAX_URLS}.`;
    return new Refusal(400, 'too-many-urls', message);
  }
  const odd = urls.findIndex((url) => typeof url !== 'string');
  if (odd >= 0) return malformed(`urls[${odd}] must be a string.`);
  if (typeof navigate !== 'boolean') return malformed('"navigate" must be true or false.');
  const order = deliver === undefined ? undefined : orderSchema.safeParse(deliver);
  const [fault] = order?.error?.issues ?? [];
  if (fault)
    return malformed(`"${['deliver', ...fault.path].join('.')}" is wrong. ${fault.message}.`);
  return { urls: urls as string[], navigate, order: order?.data };
}
