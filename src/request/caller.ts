import type { IncomingHttpHeaders, OutgoingHttpHeader } from 'node:http';
import type { Request, Response } from 'express';
import { cookieChanges } from '../http/cookies.js';
import { kindOf } from '../entries/header-kinds.js';
import { pathOf } from '../http/url.js';
import { activeLink } from '../events/tracing.js';
import type { Caller } from '../jobs/job.js';
import type { Context } from '../middleware/context.js';
import { receivedHeaders } from './received.js';
import { credentialsIn, isEncrypted, knownUser, protocolOf } from '../serve/subject.js';
import type { Settings } from '../config/settings.js';
import type { Client } from '../monitor/miss-watch.js';

const MAX_CUSTOM_HEADER = 4096;

export type Connection = Pick<Caller, 'ip' | 'peer' | 'encrypted' | 'origin' | 'trace'>;

/** Read while the request is being handled: a closed socket forgets its address, and its span ends. */
export function connectionOf(req: Request): Connection {
  const peer = req.socket.remoteAddress;
  const encrypted = isEncrypted(req);
  const { headers } = req;
  const host = headers.host ?? String(headers[':authority'] ?? 'localhost');
  const outer = headers['x-forwarded-host'];
  const first = outer && String(outer).split(',')[0]?.trim();
  const seenHost = first && first.startsWith(req.hostname) ? first : host;
  const origin = `${protocolOf(req)}://${seenHost}`;
  return { ip: req.ip, peer, encrypted, origin, trace: activeLink() };
}

/** The client, as a prefetch will present it. `res` is read for the cookies that it set. */
export function callerOf(req: Request, connection: Connection, res?: Response): Caller {
  // The prefetch meets the same middleware, so it must start from the same headers.
  const { method, originalUrl: url } = req;
  const sent = { method, url, headers: receivedHeaders(req) };
  return callerFrom(connection, sent, res?.getHeader('set-cookie'));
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

export const clientOf = (req: Request, settings: Settings, ip: string | undefined): Client => ({
  credentials: credentialsIn(req, settings),
  user: knownUser(req, settings),
  device: `${ip} ${receivedHeaders(req)['user-agent']}`,
});

/** A name for whoever sent the request, for rates and habits. It holds no credential. */
export function visitorOf({ settings, keyring }: Context, req: Request, ip?: string): string {
  const user = knownUser(req, settings);
  if (user !== undefined) return `user ${user}`;
  const credentials = credentialsIn(req, settings);
  return credentials.length > 0 ? keyring.newest.name(`visitor ${credentials.join()}`) : `ip ${ip}`;
}
