const pairs = (headers) => Object.entries(headers).map(([name, value]) => ({ name, value }));

/** Sends requests to a site and records them as a browser does, on a clock that only they and `think` move. */
export function recorder(site) {
  const entries = [];
  let now = Date.UTC(2025, 2, 4, 10);
  async function send(method, path, headers = {}, body = undefined) {
    const started = now;
    const response = await site.send(method, path, headers, body);
    now = started + 155;
    const postData = body && { mimeType: 'application/json', text: JSON.stringify(body) };
    entries.push({
      startedDateTime: new Date(started).toISOString(),
      time: 150,
      request: { method, url: `https://shop.test${path}`, headers: pairs(headers), postData },
      response: {
        status: response.status,
        headers: pairs(response.headers),
        content: { mimeType: response.headers['content-type'], text: response.text },
      },
    });
    return response;
  }
  return {
    send,
    get: (path, headers) => send('GET', path, headers),
    post: (path, headers, body) => send('POST', path, headers, body),
    think: (ms = 3000) => void (now += ms),
    har: () => JSON.stringify({ log: { version: '1.2', entries } }),
  };
}
