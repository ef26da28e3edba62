import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';

const AT_ONCE = 500;
const START = Date.UTC(2025, 0, 6);
const AGENT =
  'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0 Safari/537.36';

function seeded(seed) {
  return (below) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * below);
  };
}

/** Part habit and part noise, with ids that hardly ever repeat. */
function journey(random) {
  const id = () => 1 + random(1e9);
  const order = id();
  const urls = ['/api/me', '/api/dashboard', `/api/orders/${order}`];
  for (let page = 1, last = random(5); page <= last; page++) {
    urls.push(`/api/orders/${order}/lines?page=${page}`);
  }
  for (let left = random(4); left > 0; left--) {
    urls.push(random(2) ? `/api/products/${id()}` : `/api/search?q=${id().toString(36)}`);
  }
  return urls;
}

function* requests(count) {
  const random = seeded(1);
  const visits = [];
  for (let made = 0, users = 0; made < count; made++) {
    const slot = random(AT_ONCE);
    if (!visits[slot]?.urls.length) {
      users++;
      visits[slot] = {
        ip: `10.${users >> 16}.${(users >> 8) & 255}.${users & 255}`,
        urls: journey(random),
      };
    }
    yield { ip: visits[slot].ip, url: visits[slot].urls.shift(), at: START + made * 10 };
  }
}

const formats = {
  combined({ ip, url, at }) {
    const [, day, month, year, clock] = new Date(at).toUTCString().split(' ');
    return `${ip} - - [${day}/${month}/${year}:${clock} +0000] "GET ${url} HTTP/1.1" 200 1534 "https://shop.example/" "${AGENT}"`;
  },
  json: ({ ip, url, at }) =>
    JSON.stringify({
      level: 30,
      time: at,
      req: {
        method: 'GET',
        url,
        headers: { host: 'shop.example', 'user-agent': AGENT },
        remoteAddress: ip,
      },
      res: { statusCode: 200 },
      responseTime: 12,
      msg: 'request completed',
    }),
};

/** Writes the same log each time; gzipped if the path ends in .gz. */
export async function generate(path, format, count) {
  function* chunks() {
    let text = '';
    for (const request of requests(count)) {
      text += `${formats[format](request)}\n`;
      if (text.length < 65_536) continue;
      yield text;
      text = '';
    }
    yield text;
  }
  await pipeline(chunks, ...(path.endsWith('.gz') ? [createGzip()] : []), createWriteStream(path));
}
