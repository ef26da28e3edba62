import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, gate, rule, BACKENDS } from '../support/site.js';
import { outlive, startCached } from './support.js';

/** Short for the first response, long for those after it. */
function briefAtFirst() {
  let calls = 0;
  return () => (calls++ === 0 ? '30ms' : '1h');
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a response is reused by its own user, with Age, until they write', async () => {
    const site = await startCached(setup, { lifetime: '1h' });
    const reads = [as('ann'), as('ann'), as('bob'), {}, as('ann')];
    const seen = [];
    for (const headers of reads) seen.push(await site.read(headers));
    expect(seen).toEqual(['miss 1', 'hit 1', 'miss 2', 'miss 3', 'hit 1']);
    expect((await site.get('/page', as('ann'))).headers.age).toMatch(/^\d$/);
    await expect.poll(() => site.reasons('stored')).toEqual(['live', 'live', 'live']);

    await (await site.another()).post('/write', as('ann'));
    expect([await site.read(as('ann')), await site.read(as('bob'))]).toEqual(['miss 4', 'hit 2']);
  });

  test('a response that read its data before a write is not stored', async () => {
    const slow = gate();
    const before = (app) =>
      app.use((req, res, next) => (req.query.slow ? slow.pass().then(next) : next()));
    const site = await startCached(setup, { ignoreQuery: 'slow' }, { before });
    const early = site.get('/page?slow=1', as('ann'));
    await slow.reached;
    await site.post('/write', as('ann'));
    slow.open();
    await early;
    expect(await site.read(as('ann'))).toBe('miss 2');
  });

  test('a public entry is filled as nobody, and serves everyone', async () => {
    const site = await startCached(setup, { shared: true });
    expect(await site.read(as('ann'))).toBe('miss 1');
    await site.idle();
    for (const headers of [{}, as('ann')]) {
      expect((await site.get('/page', headers)).json).toEqual({ run: 2 });
    }
  });

  test('past its lifetime it is a miss', async () => {
    const site = await startCached(setup, { lifetime: briefAtFirst() });
    await site.read();
    await outlive(30);
    expect([await site.read(), await site.read()]).toEqual(['miss 2', 'hit 2']);
  });

  test('within grace it is served at once, while one job refreshes it', async () => {
    const slow = gate();
    const handler = (req, res, run) => run === 2 && slow.pass();
    const site = await startCached(setup, { lifetime: briefAtFirst(), grace: '1h' }, { handler });
    const other = await site.another();
    await site.read(as('ann'));
    await expect.poll(() => site.seen('stored')).toHaveLength(1);
    await outlive(30);
    const stale = await Promise.all(
      [site, other, site, other].map((s) => s.get('/page', as('ann'))),
    );
    for (const { headers, json } of stale) {
      expect(headers['cache-status']).toMatch(/^forefetch; hit; ttl=-\d+$/);
      expect(json.run).toBe(1);
    }
    await slow.reached;
    expect(await site.read(as('ann'))).toBe('hit 1');
    slow.open();
    await site.idle();
    expect((await site.get('/page', as('ann'))).json).toEqual({ run: 2, user: 'ann' });
    expect(site.state.runs).toBe(2);
  });

  test.each([{ grace: '1h' }, { staleIfError: '1h' }])(
    'with %j, an invalidated entry is never served stale',
    async (options) => {
      const site = await startCached(setup, { lifetime: '30ms', tags: ['t'], ...options });
      await site.read();
      await outlive(30);
      await site.prefetch.invalidate({ tags: ['t'] });
      site.state.handler = (req, res) => res.sendStatus(500);
      expect(await site.get('/page')).toMatchObject({ status: 500, outcome: 'miss' });
    },
  );

  test.each([
    ['throws', () => Promise.reject(new Error('down'))],
    ['answers 503', (req, res) => res.status(503).set('Retry-After', '9').send('down')],
    ['streams a 500', (req, res) => res.writeHead(500, { 'Retry-After': '9' }).end('down')],
  ])('staleIfError serves the old entry when the handler %s', async (_, fail) => {
    const slow = gate();
    const site = await startCached(setup, { lifetime: '30ms', staleIfError: true });
    const first = await site.get('/page');
    await outlive(30);
    site.state.handler = (req, res) => slow.pass().then(() => fail(req, res));
    const reads = [site.get('/page')];
    await slow.reached;
    reads.push(site.get('/page'), site.get('/page'));
    await site.get('/nothing');
    slow.open();
    for (const { status, text, headers } of await Promise.all(reads)) {
      expect([status, text, headers.etag]).toEqual([200, first.text, first.headers.etag]);
      expect(headers['retry-after'] ?? headers['content-security-policy']).toBeUndefined();
    }
    expect(site.reasons('hit')).toContain('stale-if-error');

    site.state.handler = (req, res) => res.sendStatus(404);
    expect((await site.get('/page')).status).toBe(404);
  });

  test.each([0.5, '30m'])('jitter %s spreads expiry, never beyond the lifetime', async (jitter) => {
    const site = await startCached(setup, { lifetime: '1h', jitter });
    for (let user = 0; user < 20; user++) await site.read(as(user));
    await expect.poll(() => site.seen('stored')).toHaveLength(20);
    const minutes = site.seen('stored').map(({ expiresAt }) => (expiresAt - Date.now()) / 60_000);
    expect(Math.max(...minutes)).toBeLessThan(60.01);
    expect(Math.min(...minutes)).toBeGreaterThan(29);
    expect(Math.max(...minutes) - Math.min(...minutes)).toBeGreaterThan(5);
  });

  test('it is a prefetch target too', async () => {
    const before = (app, p) => app.get('/a', p.trigger(), (req, res) => res.end());
    const site = await startCached(setup, {}, { engine: { rules: rule('/a', '/page') }, before });
    await site.trigger('/a', as('ann'));
    expect([await site.read(as('ann')), await site.read(as('ann'))]).toEqual(['hit 1', 'hit 1']);
    expect(site.seen('hit').map(({ first }) => first)).toEqual([true, false]);
  });

  test('each variant of a response has its own entry, and its own refresh', async () => {
    const handler = (req, res, run) => res.vary('X-Size').json({ run, size: req.get('x-size') });
    const site = await startCached(setup, { lifetime: '30ms', grace: '1h' }, { handler });
    const [small, large] = [{ 'x-size': 's' }, { 'x-size': 'l' }];
    expect([await site.read(small), await site.read(large)]).toEqual(['miss 1', 'miss 2']);
    await outlive(30);
    expect((await site.trigger('/page', large)).json).toEqual({ run: 2, size: 'l' });
    expect((await site.get('/page', large)).json).toEqual({ run: 3, size: 'l' });
    expect((await site.get('/page', small)).json).toEqual({ run: 1, size: 's' });
  });

  test('a client that revalidates gets its 304, and still fills the cache', async () => {
    // Only Express makes an ETag by itself.
    const handler = (req, res) => (setup.express ? res : res.set('ETag', '"1"')).send('same');
    const site = await startCached(setup, {}, { handler });
    const { etag } = (await site.get('/page', as('ann'))).headers;
    for (const outcome of ['miss', 'hit']) {
      const response = await site.get('/page', as('bob', { 'if-none-match': etag }));
      expect(response).toMatchObject({ status: 304, text: '', outcome });
    }
    expect(await site.get('/page', as('bob'))).toMatchObject({ text: 'same', outcome: 'hit' });
  });
});

test.each(BACKENDS)(
  'refreshAhead renews a slow handler’s entry while a quick one’s waits: %s',
  async (backend) => {
    const handler = (req, res, run) => req.query.slow && run <= 2 && outlive(1500);
    const site = await startCached(
      { backend },
      { lifetime: '6s', refreshAhead: true },
      { handler },
    );
    await site.read({}, '/page?slow=1');
    await site.read();
    await outlive(1500);
    await site.trigger('/page');
    expect(site.seen('queued')).toEqual([]);
    expect((await site.trigger('/page?slow=1')).headers['cache-status']).toBe('forefetch; hit');
    expect([await site.read({}, '/page?slow=1'), await site.read()]).toEqual(['hit 3', 'hit 2']);
  },
);
