import { expect, test } from 'vitest';
import { read, START } from './support.js';

const core = '[04/Mar/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "ua"';

test.each([
  ['"192.0.2.1, 10.0.0.2" 10.0.0.1 - -', '192.0.2.1'],
  ['"192.0.2.1,10.0.0.2" - 10.0.0.1 - -', '192.0.2.1'],
  ['10.0.0.1 "2001:db8::1" - -', '2001:db8::1'],
  ['10.0.0.1 - - "192.0.2.1, 10.0.0.2"', '192.0.2.1'],
  ['"192.0.2.1, 10.0.0.2" - ann', '192.0.2.1', 'ann'],
  ['"-" 192.0.2.1 - ann', '192.0.2.1', 'ann'],
])('nginx: the client of %s', async (head, address, user) => {
  const [request] = (await read(`${head} ${core}`)).requests;
  expect([request.address, request.user]).toEqual([address, user]);
});

test('IIS: local dates and times', async () => {
  const fields = '#Fields: date-local time-local c-ip cs-method cs-uri-stem sc-status';
  const { requests } = await read(`${fields}\n2025-03-04 10:00:00.250 192.0.2.1 GET /a 404`);
  expect(requests).toMatchObject([{ at: START + 250, url: '/a', status: 404 }]);
});

test('Fastify: a status belongs to the request with its id, in its process', async () => {
  const line = (pid, reqId, more) => JSON.stringify({ time: START, pid, reqId, ...more });
  const incoming = (url) => ({ req: { method: 'GET', url, remoteAddress: '192.0.2.1' } });
  const completed = (statusCode) => ({ res: { statusCode }, msg: 'request completed' });
  const { requests, other } = await read(
    [
      line(1, 'req-1', incoming('/a')),
      line(2, 'req-1', incoming('/b')),
      line(1, 'req-2', incoming('/aborted')),
      line(1, 'req-1', { msg: 'Route GET:/a not found' }),
      line(2, 'req-1', completed(200)),
      line(1, 'req-1', completed(404)),
      line(1, 'req-1', incoming('/restarted')),
      line(1, 'req-1', completed(500)),
    ].join('\n'),
  );
  const statuses = requests.map(({ url, status }) => `${url} ${status}`);
  expect([statuses, other]).toEqual([['/a 404', '/b 200', '/aborted 0', '/restarted 500'], 1]);
});
