import { readHar, isHar } from '../../../src/learning/logs/har.ts';
import { readLines } from '../../../src/learning/logs/lines.ts';
import { peek, textOf } from '../../../src/learning/logs/text.ts';

export const START = Date.UTC(2025, 2, 4, 10);

/** What the readers make of a file that arrives in pieces of `size` bytes. */
export async function read(file, size = 65_536) {
  const bytes = Buffer.from(file);
  async function* chunks() {
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  }
  const result = { requests: [], unreadable: [], other: 0, damaged: false };
  const [head, text] = await peek(
    textOf(chunks(), () => (result.damaged = true)),
    1024,
  );
  await (isHar(head.join('')) ? readHar : readLines)(text, {
    request: (request) => result.requests.push(request),
    other: () => result.other++,
    unreadable: (line) => result.unreadable.push(line),
  });
  return result;
}

/** Each user's URLs, two seconds apart; a new user starts every three. Sorted by time. */
export function visits(users, journey) {
  return Array.from({ length: users }, (_, user) =>
    journey(user).map((step, index) => ({
      ip: `10.0.${user >> 8}.${user & 255}`,
      at: START + user * 3000 + index * 2000,
      ...(typeof step === 'string' ? { url: step } : step),
    })),
  )
    .flat()
    .sort((a, b) => a.at - b.at);
}

export function combined({ ip, at, url, method = 'GET', status = 200, user = '-' }) {
  const [, day, month, year, clock] = new Date(at).toUTCString().split(' ');
  return `${ip} - ${user} [${day}/${month}/${year}:${clock} +0000] "${method} ${url} HTTP/1.1" ${status} 512 "https://shop.example/" "Mozilla/5.0 (X11; Linux x86_64) Firefox/135.0"`;
}

export const pino = ({ ip, at, url, method = 'GET', status = 200 }) =>
  JSON.stringify({
    level: 30,
    time: at,
    req: { method, url, headers: { 'user-agent': 'Mozilla/5.0 (X11; Linux)' }, remoteAddress: ip },
    res: { statusCode: status },
    msg: 'request completed',
  });

export const log = (requests, format = combined) => `${requests.map(format).join('\n')}\n`;

export function har(requests, encoding) {
  const entries = requests.map(({ at, url, method = 'GET', headers = [], body = {} }) => ({
    startedDateTime: new Date(at).toISOString(),
    request: { method, url: url.startsWith('/') ? `https://api.shop.example${url}` : url, headers },
    response: {
      status: 200,
      content: {
        mimeType: 'application/json',
        encoding,
        text: Buffer.from(JSON.stringify(body)).toString(encoding),
      },
    },
  }));
  return JSON.stringify(
    { log: { version: '1.2', pages: [{ title: 'entries' }], entries } },
    null,
    2,
  );
}
