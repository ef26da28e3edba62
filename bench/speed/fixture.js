import { createHash } from 'node:crypto';

const digest = (text) => createHash('sha256').update(text).digest('base64url');
const WORDS = 'steel kettle enamel lamp copper slim garden classic folding lunch box chair'.split(
  ' ',
);

function item(n) {
  const word = (at) => WORDS[digest(`word ${n}`).charCodeAt(at) % WORDS.length];
  return {
    id: digest(`id ${n}`).slice(0, 16),
    name: [0, 1, 2].map(word).join(' '),
    description: [3, 4, 5, 6, 7, 8, 9, 10].map(word).join(' '),
    price: (n * 7919) % 20_000,
    updatedAt: new Date(1.7e12 + n * 86_399_123).toISOString(),
    inStock: n % 3 > 0,
  };
}

function padded(data) {
  const body = { data, meta: { page: 1, note: '' } };
  body.meta.note = '.'.repeat(4096 - JSON.stringify(body).length);
  return body;
}

/** Each is 4,096 bytes of JSON: a listing, and random text that hardly compresses. */
export const BODY = padded(Array.from({ length: 21 }, (_, n) => item(n)));
export const NOISE = padded(Array.from({ length: 94 }, (_, n) => digest(`noise ${n}`)).join(''));
export const BYTES = Buffer.from(JSON.stringify(BODY));
export const JSON_TYPE = 'application/json; charset=utf-8';
export const CACHING = { lifetime: '1h', tags: ['items'] };

/** What a browser app sends: a token of a JWT's length, a session cookie and an analytics one. */
export const headersOf = (user) => ({
  host: 'bench.test',
  authorization: `Bearer ${user}.${digest(`token ${user}`).repeat(3)}`,
  cookie: `sid=${digest(`session ${user}`)}; _ga=GA1.1.1234567890.1700000000`,
  accept: 'application/json',
  // Or else apicache-plus would send a smaller body than the others.
  'accept-encoding': 'identity',
  priority: 'u=1, i',
  referer: 'https://bench.test/shop',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Linux"',
  'sec-fetch-dest': 'empty',
  'sec-fetch-mode': 'cors',
  'sec-fetch-site': 'same-origin',
  'accept-language': 'en-GB,en;q=0.9',
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0 Safari/537.36',
});

export const userOf = ({ headers: { authorization } }) => ({
  id: authorization.slice(7, authorization.indexOf('.')),
});

export function auth(req, res, next) {
  req.user = userOf(req);
  next();
}

/** Milliseconds on a clock that all processes of this machine share. */
export const clock = () => Number(process.hrtime.bigint()) / 1e6;

const id = { strategy: 'fromParam', key: 'id' };
const fromBody = { strategy: 'fromBody', path: '$.data[0].id' };
const rule = (from, value) => ({
  trigger: { route: from },
  targets: [{ route: '/items/:id', params: { id: value } }],
});

/** `count` rules in all. The last two lead from `/start/:id` and `/list/:id` to an item. */
export const rulesOf = (count) => ({
  rules: [
    ...Array.from({ length: count - 2 }, (_, n) => rule(`/area${n % 50}/kind${n}/:id`, id)),
    rule('/start/:id', id),
    rule('/list/:id', fromBody),
  ],
});
