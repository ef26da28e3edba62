import { expect, test } from 'vitest';
import { compare } from '../../bench/predict/compare.js';
import { markov } from '../../bench/predict/markov.js';
import { synthetic } from '../../bench/predict/synthetic.js';
import { replay } from '../../bench/predict/trace.js';
import { Predictor } from '../../dist/learning/index.js';

const ttl = 60_000;

/** `visit` takes URLs, and numbers for seconds that pass. It gives what the last URL predicts. */
function model(options) {
  const predictor = new Predictor({ ttl, ...options });
  let [now, users] = [0, 0];
  function visit(steps, user = `user ${users++}`) {
    let predicted;
    for (const step of steps) {
      if (typeof step === 'number') now += 1000 * step;
      else predicted = predictor.observe(user, { url: step, at: now });
    }
    return predicted.map(({ url }) => url);
  }
  const crowd = (count, steps) => {
    for (let n = 0; n < count; n++) visit(steps(n));
  };
  return { predictor, visit, crowd };
}

const repeat = (count, steps) => Array.from({ length: count }, (_, n) => steps(n)).flat();

test.each([
  [60_000, []],
  [300_000, ['/quiz']],
])('with a ttl of %i ms, what comes after two minutes gives %j', (ttl, expected) => {
  const { visit, crowd } = model({ ttl });
  crowd(40, (n) => (n % 2 ? ['/essay', 120, '/quiz'] : ['/menu', 5, '/order']));
  expect(visit(['/essay'])).toEqual(expected);
  expect(visit(['/menu'])).toEqual(['/order']);
});

test("goes by the user's own pace", () => {
  const { visit, crowd } = model();
  const reading = (gap) => ['/a', gap, '/b', gap, '/c'];
  crowd(200, (n) => [...reading(n % 2 ? 5 : 200), n % 2 ? 5 : 200, '/d']);
  const offered = (gap) => ['/a', '/b', '/c'].flatMap((url) => visit([gap, url], `every ${gap}`));
  expect(offered(5)).toContain('/d');
  expect(offered(200)).not.toContain('/d');
});

test('offers an entry again only once it has expired', () => {
  const { visit, crowd } = model();
  crowd(20, () => ['/home', 5, '/news']);
  expect(visit(['/home'], 'ann')).toContain('/news');
  expect(visit([30, '/home'], 'ann')).not.toContain('/news');
  expect(visit([31, '/home'], 'ann')).toContain('/news');
});

test.each([
  [
    'a long list',
    repeat(3, () => repeat(90, (n) => [1, `/s/${(n * n * n) % 977}`])),
    '/s/0',
    '/s/1',
  ],
  ['ids', repeat(8, (n) => [1, `/r/${n * n}7`, 1, `/r/${n * n}7/log`]), '/r/555', '/r/555/log'],
  ['a stride', repeat(8, (n) => [1, `/rows?from=${n * 20}`]), '/rows?from=160', '/rows?from=180'],
])('a lone script that walks %s is served from its own history', (_name, past, url, next) => {
  const { visit } = model();
  visit(past, 'script');
  expect(visit([1, url], 'script')).toContain(next);
  expect(visit([url])).toEqual([]);
});

test('a step between folders carries over, once three users have taken it', () => {
  const { visit, crowd, predictor } = model();
  const steps = (n) => [`/shelf-${'abcdefgh'[n]}/`, 5, `/files/shelf-${'abcdefgh'[n]}/readme.txt`];
  crowd(2, steps);
  expect(JSON.stringify(predictor.table.shards.map((shard) => [...shard]))).not.toMatch(/readme/);
  crowd(6, (n) => steps(n + 2));
  expect(visit(['/shelf-z/'])).toEqual(['/files/shelf-z/readme.txt']);
});

test("prefetches what follows a timer's first request, but never that request", () => {
  const { visit } = model();
  const round = () => [30, '/alerts', 0.1, '/summary'];
  expect(visit(repeat(6, round), 'ann')).toEqual([]);
  expect(visit([30, '/alerts'], 'ann')).toEqual(['/summary']);
});

test('keeps predicting when hundreds arrive before the first goes on', () => {
  const { visit } = model();
  for (let wave = 0; wave < 3; wave++) {
    const users = repeat(300, (n) => `${wave} ${n}`);
    for (const user of users) visit([0.005, '/home'], user);
    for (const user of users.slice(0, 180)) visit([0.005, '/news'], user);
  }
  expect(visit(['/home'])).toEqual(['/news']);
});

test('a history stays bounded', () => {
  const { visit, predictor } = model();
  const steps = repeat(800, (n) => [0.1, `/${'long'.repeat(10)}/${(n * n) % 701}`]);
  visit(steps, 'script');
  expect(JSON.stringify(predictor.historyOf('script')).length).toBeLessThan(48_000);
});

test('in a replay, an entry is used once, expires, and is not renewed', () => {
  const urls = { 0: '/a', 50: '/a', 70: '/b', 80: '/a', 90: '/b', 91: '/b' };
  const requests = Object.entries(urls).map(([at, url]) => ({ visit: 1, at: at * 1000, url }));
  const figures = replay(requests, ({ url }) => (url === '/a' ? ['/b'] : []), ttl);
  expect(figures).toMatchObject({ coverage: 1 / 6, cost: 2 / 6 });
});

test('the baseline fills its three places with what is not waiting', () => {
  const predict = markov(0.1);
  for (const url of repeat(4, (n) => ['/', `/${n}`])) predict({ visit: 1, url }, () => false);
  expect(predict({ visit: 2, url: '/' }, (url) => url === '/0')).toEqual(['/1', '/2', '/3']);
});

test.each(['data-api', 'few-scripts'])('beats the baseline on a synthetic trace: %s', (kind) => {
  expect(compare(synthetic(kind, { size: 2000, seed: 2 }), { ttl }).ratio).toBeGreaterThan(1.25);
});
