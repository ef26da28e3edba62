import type { IncomingHttpHeaders, OutgoingHttpHeader } from 'node:http';
import { kindOf } from '../entries/header-kinds.js';
import { activeLink } from '../events/tracing.js';
import { cookieChanges } from '../http/cookies.js';
import { pathOf } from '../http/url.js';
import type { Caller } from '../jobs/job.js';
import type { RequestState } from './state.js';

const MAX_CUSTOM_HEADER = 4096;

export type Connection = Pick<Caller, 'ip' | 'peer' | 'encrypted' | 'origin' | 'trace'>;

const isEncrypted = ({ raw }: RequestState) =>
  Boolean((raw.socket as { encrypted?: boolean }).encrypted);

/** `req.protocol`, without asking whether proxies are trusted when none has spoken. */
export function protocolOf(state: RequestState, headers = state.req.headers): string {
  if (headers['x-forwarded-proto'] !== undefined) return state.req.protocol;
  return isEncrypted(state) ? 'https' : 'http';
}

/** Read while the request is being handled: a closed socket forgets its address, and its span ends. */
export function connectionOf(state: RequestState): Connection {
  const { req, raw } = state;
  const { headers } = req;
  const host = headers.host ?? String(headers[':authority'] ?? 'localhost');
  const outer = headers['x-forwarded-host'];
  const first = outer && String(outer).split(',')[0]?.trim();
  const origin = `${protocolOf(state)}://${first && first.startsWith(req.hostname) ? first : host}`;
  return {
    ip: req.ip,
    peer: raw.socket.remoteAddress,
    encrypted: isEncrypted(state),
    origin,
    trace: activeLink(),
  };
}

/** The client, as a prefetch will present it. `answered`: with the cookies that the response set. */
export function callerOf(
  state: RequestState,
  connection: Connection,
  { answered = true, forBody = false } = {},
): Caller {
  // The prefetch meets the same middleware, so it must start from the same headers.
  const { method, url, received: headers } = state;
  const caller = callerFrom(
    connection,
    { method, url, headers },
    answered ? state.res.getHeader('set-cookie') : undefined,
  );
  if (forBody) caller.forBody = headersForBody(state, caller);
  return caller;
}

/** What a GET leaves out, but a POST is refused without. Apollo Server wants a Content-Type even of a GET. */
export function headersForBody(
  { method, received }: Pick<RequestState, 'method' | 'received'>,
  caller: Caller,
): Record<string, string> {
  const isNeeded = (name: string) =>
    name === 'origin'
      ? !caller.headers.origin
      : /[cx]srf|verification-?token/.test(name) || (name === 'content-type' && method === 'GET');
  return Object.fromEntries(
    Object.entries(received)
      .filter(([name]) => isNeeded(name))
      .map(([name, value]) => [name, String(value)]),
  );
}

/** As `callerOf`, from plain data. */
export function callerFrom(
  connection: Connection,
  sent: { method: string; url: string; headers: IncomingHttpHeaders },
  setCookie: OutgoingHttpHeader | undefined,
): Caller {
  const headers: Record<string, string> = {};
  for (const [name, value] of Object.entries(sent.headers)) {
    const kind = kindOf(name);
    if (kind === 'transport' || kind === 'single-use' || value === undefined) continue;
    // Left out, it makes a miss if the app reads it.
    if (kind === 'custom' && value.length > MAX_CUSTOM_HEADER) continue;
    headers[name] = String(value);
  }
  const authority = sent.headers[':authority'];
  if (authority) headers.host ??= String(authority);
  // A browser names its own origin in a POST, and not in the GET that follows.
  if (sent.method !== 'GET' && headers.origin === connection.origin) delete headers.origin;
  const host = connection.origin.slice(connection.origin.indexOf('//') + 2);
  return {
    headers,
    cookieChanges: cookieChanges(setCookie, host, pathOf(sent.url)),
    ...connection,
  };
}
