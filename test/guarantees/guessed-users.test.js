// The default `identify` guesses at many fields, and two routes may name one user by different ones.
import { expect, test } from 'vitest';
import { startCached } from '../serve/support.js';

const key = { 'x-api-key': 'one' };

const start = (reader, writer) =>
  startCached(
    { backend: 'embedded' },
    {},
    {
      before: (app) =>
        app.use((req, res, next) => {
          req.user = req.method === 'GET' ? reader : writer;
          next();
        }),
    },
  );

test.each([
  [{ username: 'ann' }, { userId: 7 }],
  [{ id: 7 }, { email: 'ann@example.com' }],
  [{ username: 'ann' }, { id: 7 }],
])('an entry of %j is dropped by a write of %j with the same key', async (reader, writer) => {
  const site = await start(reader, writer);
  expect([await site.read(key), await site.read(key)]).toEqual(['miss 1', 'hit 1']);
  await site.post('/write', key);
  expect(await site.read(key)).toBe('miss 2');
});

test('without credentials, a guessed user’s entry is dropped by any write', async () => {
  const site = await start({ username: 'ann' }, undefined);
  expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
  await site.post('/write');
  expect(await site.read()).toBe('miss 2');
});
