// What lets a visitor compare: three shops on one database, and a simulated distance.
// A real app has one engine, and needs nothing from this folder.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse as parseCookies } from 'cookie';
import { createShop } from '../shop.js';
import { createTeacher } from './teacher.js';

const MAX_DISTANCE_MS = 1_000;
const LEARNING_DASHBOARD = '/admin/learning';

/** `options` are those of `createShop`. The database must be a file, since the shops share it. */
export function createShowroom(options) {
  const shops = openShops(options);
  const teacher = createTeacher(shops.learning);

  function shopFor({ url }, mode) {
    if (url.startsWith(LEARNING_DASHBOARD)) return shops.learning;
    return url.startsWith('/api/') && Object.hasOwn(shops, mode) ? shops[mode] : shops.rules;
  }

  const server = createServer(async (req, res) => {
    if (req.method === 'POST' && req.url === '/showroom/teach') return teacher.answer(res);
    const cookies = parseCookies(req.headers.cookie ?? '');
    // One round trip. Prefetches start inside the process, so they do not pass here.
    const distance = Math.min(Number(cookies['showroom-distance']), MAX_DISTANCE_MS);
    if (distance > 0 && req.url.startsWith('/api/')) await sleep(distance);
    shopFor(req, cookies['showroom-mode']).app(req, res);
  });

  return {
    shops,
    /** Listens on loopback, by default on a free port, and resolves to the origin. */
    async listen(port = 0) {
      await once(server.listen(port, '127.0.0.1'), 'listening');
      return `http://127.0.0.1:${server.address().port}`;
    },
    async close() {
      teacher.stop();
      if (server.listening) await once(server.close(), 'close');
      await Promise.all(Object.values(shops).map((shop) => shop.close()));
    },
  };
}

function openShops(options) {
  const shops = {};
  function open(mode, prefetch, dashboard) {
    const others = () => Object.values(shops).filter((shop) => shop !== shops[mode]);
    const otherEngines = () => others().map((shop) => shop.prefetch);
    shops[mode] = createShop({ ...options, prefetch, dashboard, otherEngines });
  }
  const prefix = `${process.env.PREFETCH_PREFIX?.trim() || 'forefetch'}_learning`;

  open('off', { enabled: false });
  open('rules', {});
  open('learning', { rules: [], learn: true, prefix }, LEARNING_DASHBOARD);
  return shops;
}
