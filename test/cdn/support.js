import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { createPrefetch } from 'forefetch';
import { onTestFinished } from 'vitest';
import { listen, shut } from '../support/http.js';

export const TOKEN = 'token-that-must-not-show';
export const ODD_TAGS = [
  'two words',
  'a,b',
  'Menu',
  'crème brûlée',
  '菜单',
  'a\r\nb',
  'x'.repeat(2000),
];

/** A `cdn` option that notes each batch. */
export function recorder(more) {
  const batches = [];
  return {
    batches,
    cdn: { header: 'Surrogate-Key', purge: (keys) => batches.push(keys), ...more },
  };
}

export function engineWith(cdn) {
  const prefetch = createPrefetch({ rules: [], cdn });
  onTestFinished(() => prefetch.close());
  return prefetch;
}

/**
 * A purge API on this machine. `answer(req, json)` gives `{ status, headers, body, purged }`; what is
 * in `script` is answered first, and `'hang'` there is never answered.
 */
async function startApi(answer) {
  const api = { calls: 0, purged: [], script: [] };
  const server = await listen(
    createServer(async (req, res) => {
      const json = JSON.parse(await text(req));
      api.calls += 1;
      const next = api.script.shift() ?? answer(req, json);
      if (next === 'hang') return;
      const { status = 200, headers, body = {}, purged } = next;
      if (purged) api.purged.push(purged);
      res.writeHead(status, headers).end(JSON.stringify(body));
    }),
  );
  onTestFinished(() => shut(server));
  return Object.assign(api, { url: `http://127.0.0.1:${server.address().port}` });
}

const isJsonPost = (req, path) =>
  req.method === 'POST' && req.url === path && req.headers['content-type'] === 'application/json';

/** Up to 100 tags a call, of up to 120 characters, without spaces or commas. */
export const startCloudflare = () =>
  startApi((req, { tags }) => {
    const fail = (status, message) => ({ status, body: { success: false, errors: [{ message }] } });
    const { authorization } = req.headers;
    if (!isJsonPost(req, '/zones/zone1/purge_cache')) return fail(404, 'No route');
    if (authorization !== `Bearer ${TOKEN}`) return fail(403, `Refused ${authorization}`);
    if (tags.length > 100 || !tags.every((tag) => /^[!-+\--~]{1,120}$/.test(tag)))
      return fail(400, 'Invalid tags');
    return { body: { success: true, errors: [], result: { id: 'zone1' } }, purged: tags };
  });

/** Up to 256 keys a call, without spaces. */
export const startFastly = () =>
  startApi((req, { surrogate_keys: keys }) => {
    const fail = (status, msg) => ({ status, body: { msg } });
    const key = req.headers['fastly-key'];
    if (!isJsonPost(req, '/service/service1/purge')) return fail(404, 'Record not found');
    if (key !== TOKEN) return fail(401, `Refused ${key}`);
    if (keys.length > 256 || !keys.every((one) => /^[!-~]{1,1024}$/.test(one)))
      return fail(400, 'Invalid keys');
    return { body: Object.fromEntries(keys.map((one, at) => [one, `id-${at}`])), purged: keys };
  });
