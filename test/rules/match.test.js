import fc from 'fast-check';
import { match } from 'path-to-regexp';
import { expect, test } from 'vitest';
import { loadRules } from '../../src/rules/index.js';
import { fromBody, ruleOf } from './support.js';

const targets = [{ route: '/to' }];
const bookOf = (...triggers) =>
  loadRules({ rules: triggers.map((trigger) => ({ trigger, targets })) }, {});

test.each([
  ['/a/:id', '/A/X%2Fy/', { id: 'X/y' }],
  ['/a/', '/a', {}],
  ['/', '/', {}],
  ['/café', '/caf%c3%a9', {}],
  ['/a{/:id}', '/a', {}],
  ['/v:major.json', '/V2.JSON', { major: '2' }],
  ['/f/*rest', '/f/a/b', { rest: ['a', 'b'] }],
  ['/a/:id', '/a/', undefined],
  ['/a/:id', '/a/1//', undefined],
  ['/a/:id', '/a/%E0%A4%A', undefined],
  ['/f/*rest', '/f/%', undefined],
  ['/a', '*', undefined],
])('%s on %s', (route, path, params) => {
  const found = bookOf({ route }).match('GET', path);
  expect(found.map((it) => it.params)).toEqual(params ? [params] : []);
});

test("the table agrees with Express's matcher, rule by rule and in order", () => {
  const parts = ['/a', '/B', '/:p', '/a:q', '/:r.b', '/:s-:t', '{/a}', '{/:u}', '/*w'];
  const routes = parts.flatMap((one) => [one, ...parts.map((two) => one + two)]);
  const all = routes.filter((route) => route.startsWith('/'));
  const book = bookOf(...all.map((route) => ({ route })));
  const matchers = all.map((route) => [route, match(route)]);
  const segment = fc.constantFrom('a', 'A', 'b', 'ab', 'a.b', '.b', 'x-y', '%41', '');
  const property = fc.property(fc.array(segment, { maxLength: 4 }), (segments) => {
    const path = `/${segments.join('/')}`;
    const expected = matchers.flatMap(([route, test]) =>
      test(path) ? [[route, { ...test(path).params }]] : [],
    );
    expect(book.match('GET', path).map((it) => [it.rule.route, it.params])).toEqual(expected);
  });
  fc.assert(property, { seed: 20, numRuns: 1000 });
});

test('rules are told apart by method, and by id', () => {
  const book = bookOf({ route: '/a' }, { route: '/a', method: 'post' }, { route: '/a' });
  expect(book.match('GET', '/a').map(({ rule }) => rule.id)).toEqual(['GET /a', 'GET /a #2']);
  expect(book.match('PUT', '/a')).toEqual([]);
  expect(book.get('POST /a')).toBe(book.rules[1]);
});

test.each([
  [undefined, [200, 204, 302, 303, 304]],
  ['404', [404]],
  [
    [200, 301],
    [200, 301],
  ],
])('status %j', (status, expected) => {
  const [rule] = bookOf({ route: '/a', status }).rules;
  expect([200, 204, 301, 302, 303, 304, 307, 404, 500].filter(rule.firesOn)).toEqual(expected);
});

test('the fingerprint and readsBody follow what a rule does', () => {
  const [a, same, b] = ['a', 'a', 'b'].map((path) => ruleOf({ url: fromBody(path) }));
  expect(a.fingerprint).toBe(same.fingerprint);
  expect(a.fingerprint).not.toBe(b.fingerprint);
  expect([a.readsBody, ruleOf(targets).readsBody]).toEqual([true, false]);
});
