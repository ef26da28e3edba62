import type { IncomingHttpHeaders } from 'node:http';
import { StoreUnavailable } from '../backends/guard.js';
import { credentialsOf } from '../entries/credentials.js';
import { messageOf } from '../events/log.js';
import type { Events } from '../events/events.js';

/** An error's message without the request's credentials, which the app may have quoted. */
export function safeMessage(error: unknown, headers: IncomingHttpHeaders = {}, url = ''): string {
  let message = messageOf(error);
  const values = credentialsOf(headers).flatMap(([, value]) => [
    value,
    ...value.split(' ').slice(1),
  ]);
  for (const pair of url.split(/[?&]/).slice(1)) values.push(pair.slice(pair.indexOf('=') + 1));
  for (const value of values) {
    const forms = [value, new URLSearchParams(`_=${value}`).get('_') ?? ''];
    for (const form of forms) if (form.length >= 4) message = message.replaceAll(form, '[hidden]');
  }
  return message.slice(0, 500);
}

/** Reports an error that was kept from a user's request. The store's guard reports its own. */
export function reportFault(
  events: Events,
  route: string | undefined,
  error: unknown,
  headers?: IncomingHttpHeaders,
): void {
  if (error instanceof StoreUnavailable) return;
  const detail = safeMessage(error, headers);
  events.emit('failed', { rule: undefined, route, stage: 'request', reason: 'error', detail });
}
