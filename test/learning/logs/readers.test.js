import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { exampleOf } from '../../../src/learning/logs/redact.ts';
import { Timeline } from '../../../src/learning/logs/timeline.ts';
import { FORMATS, logIn } from './formats.js';
import { combined, har, log, pino, read, START, visits } from './support.js';

const [url, ip, iso] = ['/a/1?p=2', '192.0.2.1', '2025-03-04T10:00:00Z'];
const wanted = { at: START, method: 'GET', url, status: 200, address: ip };
const core = `[04/Mar/2025:10:00:00 +0000] "GET ${url} HTTP/1.1" 200 5`;
const common = `${ip} - - ${core}`;
const json = JSON.stringify;

describe('formats', () => {
  test.each([
    ['common', common],
    ['combined', `${common} "-" "say \\"hi\\""`, { agent: 'say \\"hi\\"' }],
    ['a vhost', `shop.example:443 ${common}`, { host: 'shop.example:443' }],
    ['a user', `${ip} - Ann Lee ${core}`, { user: 'Ann Lee' }],
    ['IPv6', `2001:db8::1 - - ${core}`, { address: '2001:db8::1' }],
    ['proxies first', `${ip}, 10.0.0.1 - - ${core}`],
    ['X-Forwarded-For last', `10.0.0.1 - - ${core} "-" "ua" "${ip}, 10.0.0.2" rt=0.1`],
    ['a time zone', common.replace('10:00:00 +0000', '04:30:00 -0530')],
    ['an ISO time', common.replace(/\[.*\]/, '[2025-03-04T11:00:00+01:00]')],
    ['no protocol or size', common.replace(' HTTP/1.1" 200 5', '" 200 -')],
    ['an absolute URL', common.replace(url, `http://h${url}`), { url: `http://h${url}` }],
    ['escapes', common.replace(url, '/a\\"b\\xc3\\xa9'), { url: '/a"b%C3%A9' }],
    ['JSON in a query', common.replace(url, '/a?q={\\"b\\":1}'), { url: '/a?q={"b":1}' }],
    ['syslog', `Mar  4 10:00:00 web nginx[12]: ${common}`],
    ['syslog 5424', `<190>1 ${iso} web nginx 12 - - ${common}`],
    ['Compose, in colour', `\x1b[36mweb-1  |\x1b[0m ${common}`],
    ['Docker', json({ log: `${common}\n`, stream: 'stdout', time: iso })],
    ['CRI', `${iso} stdout F ${common}`],
    ['CRI, split', `${iso} stdout P ${common.slice(0, 50)}\n${iso} stdout F ${common.slice(50)}`],
    ['morgan through winston', json({ level: 'http', message: common })],
    ['pino-http', pino({ ip, at: START, url })],
    ['pino in Docker', json({ log: `${pino({ ip, at: START, url })}\n`, time: iso })],
    ['pino in syslog', `Mar  4 10:00:00 web app[1]: ${pino({ ip, at: START, url })}`],
    ['indented JSON', json(JSON.parse(pino({ ip, at: START, url })), null, 2)],
    [
      'nginx',
      json({
        time_local: '04/Mar/2025:10:00:00 +0000',
        remote_addr: ip,
        request: `GET ${url} HTTP/1.1`,
        status: '200',
        request_time: '0.1',
      }),
    ],
    [
      'nginx, in parts',
      json({
        msec: `${START / 1000}.000`,
        remote_addr: ip,
        request_method: 'GET',
        uri: '/a/1',
        args: 'p=2',
        status: 200,
        remote_user: '',
      }),
      { user: undefined },
    ],
    [
      'Caddy',
      json({
        ts: START / 1000,
        request: {
          remote_ip: ip,
          method: 'GET',
          host: 'h',
          uri: url,
          headers: { 'User-Agent': ['ua'], Cookie: ['REDACTED'] },
        },
        user_id: '',
        status: 200,
      }),
      { agent: 'ua', host: 'h', user: undefined },
    ],
    [
      'morgan',
      json({
        'remote-addr': ip,
        date: 'Tue, 04 Mar 2025 10:00:00 GMT',
        method: 'GET',
        url,
        status: '200',
      }),
    ],
    [
      'ECS',
      json({
        '@timestamp': iso,
        'log.level': 'info',
        http: { request: { method: 'get' }, response: { status_code: 200 } },
        url: { path: '/a/1', query: 'p=2' },
        client: { ip },
        user: { id: 7 },
      }),
      { user: '7' },
    ],
    [
      'Google Cloud',
      json({
        timestamp: iso,
        httpRequest: { requestMethod: 'GET', requestUrl: url, status: 200, remoteIp: ip },
      }),
    ],
    [
      'Traefik',
      json({
        ClientHost: ip,
        DownstreamStatus: 200,
        RequestMethod: 'GET',
        RequestPath: url,
        StartUTC: iso,
      }),
    ],
    [
      'Cloudflare',
      json({
        ClientIP: ip,
        ClientRequestMethod: 'GET',
        ClientRequestURI: url,
        EdgeResponseStatus: 200,
        EdgeStartTimestamp: START * 1e6,
      }),
    ],
  ])('%s', async (_name, line, more) => {
    expect(await read(line)).toMatchObject({
      requests: [{ ...wanted, ...more }],
      unreadable: [],
      other: 0,
    });
  });

  test('messages and empty connections are not requests; the rest is unreadable', async () => {
    const lines = [
      common,
      '    at main (app.js:1)',
      '{"msg":"up","path":"/tmp"}',
      `${ip} - - [04/Mar/2025:10:00:00 +0000] "-" 408 0`,
      common.slice(0, 50),
      common,
      '{"url":',
      pino({ ip, at: START, url }),
      'x'.repeat(300_000),
      common.replace('Mar', 'Foo'),
      common,
    ];
    const { requests, ...rest } = await read(lines.join('\n'));
    expect(requests).toHaveLength(4);
    expect(rest).toMatchObject({ other: 2, unreadable: [2, 5, 7, 9, 10] });
  });
});

test.each(Object.keys(FORMATS))('%s gives each field', async (format) => {
  const request = { at: START, ip, url: '/a%20b/1?p=2', status: 404 };
  const { requests, unreadable } = await read(
    logIn(format, [request, { ...request, ip: '2001:db8::1' }]),
  );
  expect(unreadable).toEqual([]);
  const at = format === 'morgan short' ? undefined : START;
  const url = expect.stringMatching(/^(http.*:\d+)?\/a%20b\/1\?p=2$/);
  expect(requests).toMatchObject(
    [ip, '2001:db8::1'].map((address) => ({ at, method: 'GET', url, status: 404, address })),
  );
});

test.each([
  { response: 404 },
  { response: '404 Not Found' },
  { response: { status: '404' } },
  { response: { code: 404 } },
  { 'http.response.status_code': '404' },
  { response: '{"id":1}', status: 'error', res: { statusCode: 404 } },
  { 'sc-status': '404' },
  { outcome: 404, message: common.replace(' 200 ', ' 404 ') },
])('the status in %j is found', async (more) => {
  const { requests } = await read(json({ time: iso, method: 'GET', url, ip, ...more }));
  expect(requests).toMatchObject([{ status: 404 }]);
});

test('a W3C log may change its columns', async () => {
  const request = [{ at: START, ip, url }];
  const { requests } = await read(logIn('IIS', request) + logIn('CloudFront', request));
  expect(requests).toMatchObject([wanted, { ...wanted, host: 'shop.example' }]);
});

describe('the same log', () => {
  const requests = visits(5, (user) => [`/café/${user}`, `/b?page=${user}`]);
  const text = log(requests);
  const utf16 = (it) => Buffer.from(it, 'utf16le');

  test.each([
    ['with a BOM', `\uFEFF${text}`],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['in Latin-1', Buffer.from(text, 'latin1')],
    ['in UTF-16', utf16(`\uFEFF${text}`)],
    ['in UTF-16BE without a mark', utf16(text).swap16()],
    ['gzipped', gzipSync(text)],
    [
      'gzipped in two members',
      Buffer.concat([gzipSync(text.slice(0, 99)), gzipSync(text.slice(99))]),
    ],
  ])('%s, in pieces of any size', async (_name, file) => {
    const clean = await read(text);
    expect(clean.requests.map((it) => it.url)).toEqual(requests.map((it) => it.url));
    for (const size of [1, 7, 65_536]) expect(await read(file, size)).toEqual(clean);
  });

  test.each([combined, pino])('wrapped at any width (%#)', async (format) => {
    const gist = ({ requests, unreadable }) => [
      unreadable,
      requests.map(({ at, url, address, agent }) => [at, url, address, agent?.replaceAll(' ', '')]),
    ];
    const clean = log(requests, format);
    for (let width = 40; width < 200; width++) {
      const wrapped = clean.replace(new RegExp(`.{${width}}(?=.)`, 'g'), '$&\n');
      expect(gist(await read(wrapped)), `width ${width}`).toEqual(gist(await read(clean)));
    }
  });

  test('in a gzip that is cut short keeps its start', async () => {
    const packed = gzipSync(log(visits(2000, (user) => [`/a/${user}`])));
    const { requests, damaged } = await read(packed.subarray(0, packed.length / 2));
    expect(damaged).toBe(true);
    expect(requests.length).toBeGreaterThan(800);
  });
});

describe('HAR', () => {
  const body = { text: '"}]\\', id: 7 };
  const requests = visits(3, () => [{ url, body }]);

  test.each([undefined, 'base64'])('is read in pieces, with bodies as %s', async (encoding) => {
    const result = await read(har(requests, encoding), 5);
    expect(result.requests.map((it) => JSON.parse(it.body))).toEqual([body, body, body]);
  });

  test('that is cut short keeps its whole entries', async () => {
    const result = await read(har(requests).slice(0, -60));
    expect([result.requests.length, result.unreadable.length]).toEqual([2, 1]);
  });
});

test('files come out by time, and a second keeps its order across files and in a reversed one', () => {
  const timeline = new Timeline();
  for (const file of ['5g 5f 4e', '2c 3d', '1a 2b']) {
    for (const [at, url] of file.split(' '))
      timeline.add({ at: Number(at), url, method: 'GET', client: 1, user: 0, harHost: 0 });
    timeline.endFile();
  }
  const urls = Array.from(timeline.sort(timeline.places()), (place) => timeline.request(place).url);
  expect(urls.join('')).toBe('abcdefg');
});

test.each([
  'GET /a?token=hunter2&b=1',
  '{"authorization":"Bearer hunter2"',
  '{"log":"{\\"password\\":\\"hunter2\\"',
  '{"Cookie":["a=1; sid=hunter2"]',
  'password=hunter2 next',
  'http://ann:hunter2@host/',
  'mail hunter2@example.com',
  'GET /reset/0123456789hunter2abcdef',
])('the example of %s hides the secret', (line) => {
  expect(exampleOf(line)).not.toContain('hunter2');
  expect(exampleOf(line).slice(0, 4)).toBe(line.slice(0, 4));
});
