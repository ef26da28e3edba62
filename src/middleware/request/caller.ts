import type { IncomingHttpHeaders, OutgoingHttpHeader } from 'node:http';
import type { Request, Response } from 'express';
import { cookieChanges, cookieHeader, readCookies } from '../../cache/cookies.js';
import { isCredentialCookie, isCredentialHeader } from '../../cache/credentials.js';
import { KEYED_HEADERS, NEGOTIATION_HEADER } from '../../cache/facets.js';
import { pathOf } from '../../cache/url.js';
import { activeLink } from '../../observe/tracing.js';
import type { Caller } from '../../worker/job.js';
import type { Context } from '../context.js';
import { receivedHeaders } from './received.js';
import { credentialsIn, isEncrypted, knownUser, protocolOf } from './subject.js';

export type Connection = Pick<Caller, 'ip' | 'peer' | 'encrypted' | 'origin' | 'trace'>;

/** Read while the request is being handled: a closed socket forgets its address, and its span ends. */
export function connectionOf(req: Request): Connection {
  const peer = req.socket.remoteAddress;
  const encrypted = isEncrypted(req);
  const { host = 'localhost', 'x-forwarded-host': outer } = req.headers;
  const first = outer && String(outer).split(',')[0]?.trim();
  const seenHost = first && first.startsWith(req.hostname) ? first : host;
  const origin = `${protocolOf(req)}://${seenHost}`;
  return { ip: req.ip, peer, encrypted, origin, trace: activeLink() };
}

/** The client, as a prefetch will present it. `res` is read for the cookies that it set. */
export function callerOf(
  context: Context,
  req: Request,
  connection: Connection,
  res?: Response,
): Caller {
  // The prefetch meets the same middleware, so it must start from the same headers.
  const received = receivedHeaders(req);
  return callerFrom(context, connection, req.originalUrl, received, res?.getHeader('set-cookie'));
}

/** As `callerOf`, from plain data. */
export function callerFrom(
  { settings, varied }: Pick<Context, 'settings' | 'varied'>,
  connection: Connection,
  url: string,
  received: IncomingHttpHeaders,
  setCookie: OutgoingHttpHeader | undefined,
): Caller {
  const headers: Record<string, string> = {};
  for (const name in received) {
    const forwarded =
      isCredentialHeader(name) ||
      KEYED_HEADERS.includes(name) ||
      name === NEGOTIATION_HEADER ||
      varied.has(name);
    if (forwarded) headers[name] = String(received[name]);
  }
  const counts = (name: string) => isCredentialCookie(name, settings.sessionCookies);
  const cookies = readCookies(received.cookie).filter(([name]) => counts(name));
  if (cookies.length > 0) headers.cookie = cookieHeader(cookies);

  const host = connection.origin.slice(connection.origin.indexOf('//') + 2);
  const changes = cookieChanges(setCookie, host, pathOf(url));
  return { headers, cookieChanges: changes.filter(({ name }) => counts(name)), ...connection };
}

/** A name for whoever sent the request, for rates and habits. It holds no credential. */
export function visitorOf({ settings, keyring }: Context, req: Request, ip?: string): string {
  const user = knownUser(req, settings);
  if (user !== undefined) return `user ${user}`;
  const credentials = credentialsIn(req, settings);
  return credentials.length > 0 ? keyring.newest.name(`visitor ${credentials.join()}`) : `ip ${ip}`;
}
