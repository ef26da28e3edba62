import { expect, test } from 'vitest';
import { FORMATS, logIn } from '../learning/logs/formats.js';
import { log, visits } from '../learning/logs/support.js';
import { project } from './project.js';

const order = (user) => [`/orders/${1000 + user}`, `/orders/${1000 + user}/lines`];
const routesOf = ({ rules }) => rules.map(({ target }) => target.route ?? target.url);

async function learn(files) {
  const { stdout } = await project(files).run('learn', '--json', ...Object.keys(files));
  return JSON.parse(stdout);
}

test('learns from logs of every format, and not from their failed requests', async () => {
  const files = Object.keys(FORMATS).map((format, index) => {
    const journey = (user) => [...order(100 * index + user), { url: '/gone', status: 404 }];
    const requests = visits(20, journey).map((it) => ({
      ...it,
      ip: it.ip.replace('0.0', `0.${index}`),
    }));
    return [`${format}.log`, logIn(format, requests)];
  });
  const result = await learn(Object.fromEntries(files));
  expect(routesOf(result)).toEqual(['/orders/:p2/lines']);
  expect(result).toMatchObject({
    requests: 60 * files.length,
    ignored: { failed: 20 * files.length },
    unreadable: { count: 0 },
    warnings: [expect.stringContaining('morgan short.log has requests without a time')],
  });
});

test.each([
  ['GET /a 200 512 - 1.250 ms', 'no times and no clients'],
  ['\x1b[0mGET /a \x1b[32m200\x1b[0m 1.250 ms - -\x1b[0m', "morgan('combined')"],
  ['192.0.2.1:4000 [04/Mar/2025:10:00:00.000] tcp api/web1 0/0/21 512 -- 1/1/1/1/0 0/0', 'httplog'],
  ['2025-03-04\t10:00:00\tAMS1\t512\t192.0.2.1\tGET\t/a', '#Fields:'],
])('says what %j lacks', async (line, message) => {
  const { error } = await learn({ 'a.log': `Listening on 3000\n${line}\n` });
  expect(error).toContain(message);
});

test('says when a JSON log has no status', async () => {
  const line = ({ at, ip, url }) => JSON.stringify({ time: at, ip, url, outcome: 404 });
  const { warnings } = await learn({ 'a.log': log(visits(20, order), line) });
  expect(warnings).toEqual([expect.stringContaining('without a status (40)')]);
});

const job = (user) => `/jobs/${5000 + user}`;

test.each([
  ['in a loop', (user) => ['/export', ...Array(5).fill(job(user)), `${job(user)}/result`]],
  ['a fixed URL', () => ['/export', ...Array(5).fill('/status')]],
  ['only twice', (user) => [job(user), job(user)]],
  [
    'with a cache buster',
    (user) => [0, 1, 2, 3].map((n) => `${job(user)}?_=${1.74e12 + user * 99 + n}`),
  ],
  [
    'between other requests',
    (user) =>
      ['a', 'b', 'c', 'd'].flatMap((page) => [
        '/unread',
        `/${page}/${user * 7 + page.charCodeAt(0) * 999}`,
      ]),
  ],
])('makes no rule of polling %s, and keeps the rest', async (_, poll) => {
  const requests = visits(120, (user) => (user % 2 ? poll(user) : order(user)));
  expect(routesOf(await learn({ 'a.log': log(requests) }))).toEqual(['/orders/:p2/lines']);
});
