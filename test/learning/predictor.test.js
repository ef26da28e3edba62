import { createPrefetch } from 'forefetch';
import { expect, test } from 'vitest';
import { Predictor, valuesOf } from '../../dist/learning/index.js';
import { networkOf } from '../../dist/learning/live/network.js';

const DAY = 86_400_000;

/** `visit` gives what is predicted after the last of its steps: URLs, or `[url, body]`. */
function model() {
  const predictor = new Predictor();
  const self = { predictor, now: 0, users: 0 };
  self.visit = (steps, user = `user ${self.users++}`) =>
    steps
      .map((step) => {
        const [url, body] = [step].flat();
        const values = body && valuesOf(JSON.stringify(body));
        return predictor.observe(user, { url, values, at: (self.now += 1000) });
      })
      .at(-1)
      .map(({ url }) => url);
  self.crowd = (count, steps) => {
    for (let n = 0; n < count; n++) self.visit(steps(n));
  };
  return self;
}

test('uses the URL before the last where it decides', () => {
  const { visit, crowd, predictor } = model();
  crowd(80, (n) => (n % 2 ? ['/a', '/hub', '/x'] : ['/b', '/hub', '/y']));
  for (const [first, last] of [
    ['/a', '/x'],
    ['/b', '/y'],
  ]) {
    predictor.learn(first, { url: first, at: 1 });
    expect(predictor.observe(first, { url: '/hub', at: 2 }).map(({ url }) => url)).toEqual([last]);
  }
  expect(visit(['/hub']).sort()).toEqual(['/x', '/y']);
});

test('a habit outlasts the visit', () => {
  const site = model();
  for (let day = 0; day < 3; day++, site.now += DAY) site.visit(['/home', '/mine'], 'ann');
  expect(site.visit(['/home'], 'ann')).toEqual(['/mine']);
  expect(site.visit(['/home'])).toEqual([]);
});

test('forgets what users have stopped doing, and what is long ago', () => {
  const site = model();
  site.crowd(500, () => ['/home', '/old']);
  expect(site.visit(['/home'])).toEqual(['/old']);
  site.crowd(300, () => ['/home', '/new']);
  expect(site.visit(['/home'])).toEqual(['/new']);
  site.now += 90 * DAY;
  expect(site.visit(['/home'])).toEqual([]);
});

test('leaves alone a URL that is polled', () => {
  const { visit, crowd } = model();
  crowd(20, () => Array(6).fill('/status'));
  expect(visit(Array(4).fill('/status'))).toEqual([]);
});

test('learns from a request that arrives after its successor', () => {
  const { predictor, visit } = model();
  for (const user of 'abcde') {
    predictor.observe(user, { url: '/second', at: 2 });
    predictor.observe(user, { url: '/first', at: 1 });
  }
  expect(visit(['/first'])).toEqual(['/second']);
});

const slug = (n) => `about-${String(n).replace(/\d/g, (digit) => 'ghijklmnop'[digit])}`;
test.each([
  ['a slug', (n) => [`/posts/${slug(n)}`, `/posts/${slug(n)}/comments`]],
  ['an offset', (n) => [`/find?offset=${n * 70}&q=w${n}`, `/find?offset=${n * 70 + 25}&q=w${n}`]],
  ['a cursor', (n) => [['/feed', { next: `c/${n}==` }], `/feed?after=c%2F${n}%3D%3D`]],
  [
    'a link',
    (n) => [['/feed', { next: `https://shop.test/more/${n}?b=1&a=2` }], `/more/${n}?a=2&b=1`],
  ],
  [
    'a listed id',
    (n) => [['/a(b):c', { data: [{ id: 1 }, { id: n + 500 }, { id: 2 }] }], `/x*/${n + 500}`],
  ],
])('carries %s, and writes a rule that loads', async (_name, journey) => {
  const { visit, crowd, predictor } = model();
  crowd(40, journey);
  const [first, second] = journey(777);
  expect(visit([first])).toEqual([second]);

  const rules = predictor.rules().map(({ trigger, target }) => ({ trigger, targets: [target] }));
  expect(rules).toHaveLength(1);
  await createPrefetch({ rules: { rules } }).close();
});

test("keeps nothing of one user's URLs, constants or bodies in the model", () => {
  const { visit, predictor } = model();
  for (let n = 0; n < 50; n++) {
    visit([[`/orders/${n}`, { id: 'hidden-value' }], `/orders/${n}/hidden?for=hidden`], 'eve');
  }
  expect(JSON.stringify(predictor.table.shards.map((shard) => [...shard]))).not.toMatch(/hidden/);
  expect(JSON.stringify(predictor.historyOf('eve'))).not.toMatch(/hidden-value/);
  expect(visit(['/orders/99'])).toEqual([]);
});

test('stays within its cap, and keeps what is popular', () => {
  const { predictor, crowd, visit } = model();
  crowd(10, () => ['/home', '/news']);
  for (let n = 0; n < 100_000; n++) predictor.learn(`u${n >> 2}`, { url: `/p/${n}`, at: n });
  expect(predictor.table.shards.reduce((sum, { size }) => sum + size, 0)).toBeLessThan(40_961);
  expect(visit(['/home'])).toEqual(['/news']);
});

test('reads ids from a body, and no credentials or prose', () => {
  const body =
    '\uFEFF{"id":9007199254740993,"auth":{"id":5},"apiKey":"k","note":"a b","authorId":7}';
  expect(valuesOf(body)).toEqual({ '$.id': '9007199254740993', '$.authorId': '7' });
  expect(valuesOf('<html>')).toEqual({});
});

test('one subscriber is one network', () => {
  expect(networkOf('2001:db8::1')).toBe(networkOf('2001:0db8:0:0:5::2'));
  expect(networkOf('2001:db8:0:1::1')).not.toBe(networkOf('2001:db8::1'));
  expect(networkOf('::ffff:203.0.113.9')).toBe('203.0.113.9');
  expect(['::1', '::ffff:127.0.0.1', '10.1.2.3', 'x'].map(networkOf)).toEqual(
    Array(4).fill(undefined),
  );
});

test('does not repeat the first requests of a poll, once others have polled that route', () => {
  const { visit, crowd, predictor } = model();
  crowd(20, (n) => Array(5).fill(`/jobs/${100 + n}`));
  expect([visit(['/jobs/900']), visit(['/jobs/901', '/jobs/901'])]).toEqual([[], []]);
  expect(predictor.rules()).toEqual([]);
});
