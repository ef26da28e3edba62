import type { HintsOptions } from './options.js';

export async function headersOf({ headers }: HintsOptions): Promise<Headers> {
  return new Headers(typeof headers === 'function' ? await headers() : headers);
}

export async function post(
  options: HintsOptions,
  headers: Headers,
  body: object,
  init: RequestInit,
) {
  const { endpoint, credentials } = options;
  headers.set('content-type', 'application/json');
  const response = await fetch(endpoint, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    credentials,
    ...init,
  });
  const { status } = response;
  if (status === 202 || /event-stream/.test(response.headers.get('content-type')!)) return response;
  const { error = 'Is signal() there?', reason } = Object(
    await response.json().catch(() => {}),
  ) as Record<string, string>;
  throw Object.assign(new Error(`forefetch: ${endpoint} answered ${status}. ${error}`), {
    status,
    reason,
  });
}
