/* global window */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/lib/paths.js';

const shipped = readFileSync(join(root, 'dist/client/index.js'), 'utf8');

/** Adds an empty page at `/`, and the client at `/client.js`. */
export function servePage(app, html = '') {
  app.get('/', (req, res) => res.send(`<!doctype html><link rel="icon" href="data:,">${html}`));
  app.get('/client.js', (req, res) => res.type('js').send(shipped));
}

/** Runs in the page. Gives `window.read` the text of every stream that the client has handled. */
function watchStreams() {
  const { fetch } = window;
  Object.assign(window, { read: '', sent: [] });
  window.fetch = async (input, init) => {
    window.sent.push(input.url ? `${input.method} ${new URL(input.url).pathname}` : 'hint');
    const response = await fetch(input, init);
    if (response.headers.get('content-type') !== 'text/event-stream') return response;
    const [own, copy] = [response.clone(), response.body.pipeThrough(new TextDecoderStream())];
    const { port1, port2 } = new MessageChannel();
    // A task later, since the client reads its own copy in microtasks.
    port2.onmessage = ({ data }) => (window.read += data);
    copy.pipeTo(new WritableStream({ write: (text) => port1.postMessage(text) })).catch(() => {});
    return own;
  };
}

/** Opens `url` in `page`, and starts a client there. `options` is the source of further options. */
export async function openTab(page, url, options = '{}') {
  await page.goto(url);
  await page.evaluate(watchStreams);
  await page.evaluate(`import('/client.js').then(({ createClient }) => {
    Object.assign(window, { hits: [], errors: [], token: 'ann' });
    window.auth = () => ({ authorization: 'Bearer ' + token });
    window.client = createClient({
      endpoint: '/hints',
      headers: auth,
      onHit: (url) => hits.push(url),
      onError: ({ message, status, reason }) => errors.push({ message, status, reason }),
      ...${options},
    });
  })`);
  return {
    page,
    /** The text of a response. The request has the token, and `init`. */
    get: (path, init = {}) =>
      page.evaluate(
        async ([path, init]) => {
          const headers = { ...window.auth(), ...init.headers };
          return (await window.client.fetch(path, { ...init, headers })).text();
        },
        [path, init],
      ),
    prefetch: (urls) => page.evaluate((urls) => window.client.prefetch(urls), urls),
    hits: () => page.evaluate(() => window.hits),
    errors: () => page.evaluate(() => window.errors),
    /** What the client has given to `fetch`: `GET /path`, or `hint`. */
    sent: () => page.evaluate(() => window.sent),
    /** Resolves once the client has read `text` from a stream. */
    async hasRead(text) {
      while (!(await page.evaluate((text) => window.read.includes(text), text)));
    },
  };
}
