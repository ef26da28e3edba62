/** One visitor of the shop. Like a browser app, it keeps the token or cookie of its login. */
export function createClient(origin, { token } = {}) {
  const credentials = token ? { authorization: `Bearer ${token}` } : {};

  async function send(method, url, payload) {
    const { headers, body } = encode(payload);
    const started = performance.now();
    const response = await fetch(origin + url, {
      method,
      headers: { ...credentials, ...headers },
      body,
      signal: AbortSignal.timeout(10_000),
    });
    const text = await response.text();
    const waitMs = performance.now() - started;

    const isJson = response.headers.get('content-type')?.includes('json');
    const json = isJson ? JSON.parse(text) : undefined;
    const [cookie] = response.headers.getSetCookie();
    if (cookie) credentials.cookie = cookie.split(';')[0];
    if (json?.data?.token) credentials.authorization = `Bearer ${json.data.token}`;
    return {
      method,
      url,
      status: response.status,
      outcome: outcomeOf(response.headers.get('cache-status')),
      next: response.headers.get('link')?.match(/<([^>]+)>; rel="next"/)?.[1],
      body: json,
      bytes: Buffer.byteLength(text),
      waitMs,
    };
  }

  return { send, get: (url) => send('GET', url) };
}

function encode(payload) {
  if (payload === undefined || payload instanceof Blob) return { body: payload };
  return { headers: { 'content-type': 'application/json' }, body: JSON.stringify(payload) };
}

/** `hit`, `joined`, `miss` or `bypass`; undefined for a route that is not a target. */
function outcomeOf(cacheStatus) {
  if (cacheStatus?.includes('; collapsed')) return 'joined';
  return cacheStatus?.match(/; (?:fwd=)?(hit|miss|bypass)/)?.[1];
}
