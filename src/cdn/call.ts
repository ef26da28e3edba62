import { PurgeRefused } from './purge.js';

/** RFC 9110, section 10.2.3: a number of seconds, or a date. */
function retryAfter({ status, headers }: Response): number {
  const text = headers.get('retry-after') ?? (status === 429 ? '1' : '');
  return (/^\d+$/.test(text) ? 1000 * Number(text) : Date.parse(text) - Date.now()) || 0;
}

/**
 * Sends a purge, and resolves with the body of its success. An error holds nothing of the request or
 * of the answer's text, since either may show the token.
 */
export async function callCdn(name: string, url: string, request: RequestInit): Promise<string> {
  let response: Response;
  let body: string;
  try {
    // A redirect would take the token elsewhere.
    response = await fetch(url, { ...request, redirect: 'manual' });
    body = await response.text();
  } catch (error) {
    const { code = 'no answer' } = Object((error as Error).cause) as { code?: string };
    throw new PurgeRefused(`${name} could not be reached: ${code}`, 0);
  }
  const { ok, status } = response;
  if (ok) return body;
  const mayPass = status === 408 || status === 429 || status >= 500;
  throw new PurgeRefused(`${name} answered ${status}`, mayPass ? retryAfter(response) : Infinity);
}
