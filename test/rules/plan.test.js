import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collectFacts, planRule, sameOriginUrl } from '../../src/rules/index.js';
import { fromBody, outcomes, plan, ruleOf, sampleOf, step } from './support.js';

const v = fromBody('v');
const given = (value, rest) => ({ json: { v: value }, ...rest });
const param = { route: '/to/:id', params: { id: v } };
const query = { route: '/to', query: { k: v } };
const eachQuery = { route: '/to', query: { k: [v, step('each')] } };
const kept = { ...query, keepQuery: true };
const when = { route: '/to', when: v };
const header = { route: '/to', headers: { 'X-A': v } };
const cookie = { route: '/to', cookies: { a: v } };
const wildcard = { route: '/files/*path', params: { path: v } };

describe('targets', () => {
  // prettier-ignore
  test.each([
    ['a parameter is encoded', param, given('../a b?#%'), ['/to/..%2Fa%20b%3F%23%25']],
    ['zero is a value', param, given(0), ['/to/0']],
    ['a list fans out without repeats or nulls', param, given([1, '1', null, 2]), ['/to/1', '/to/2']],
    ['bad items cost only themselves', param, given(['.', '..', '', {}, [1], '\ud800', 1e30, 'a']), ['/to/a', 'bad-value']],
    ['a missing parameter', param, given(undefined), ['missing-value']],
    ['an empty list', param, given([]), ['missing-value']],
    ['a very long value', param, given('x'.repeat(9000)), ['bad-value']],
    ['lists multiply', { route: '/:a/:b', params: { a: [1, 2], b: v } }, given(['x', 'y']), ['/1/x', '/1/y', '/2/x', '/2/y']],
    ['an optional part is left out', { route: '/to{/:id}' }, {}, ['/to']],
    ['a trailing slash is kept', { route: '/café/' }, {}, ['/caf%C3%A9/']],
    ['a wildcard keeps its slashes', wildcard, given(['a/b c', 'a/../b', '/a']), ['/files/a/b%20c', 'bad-value']],
    ['a query list repeats the key', query, given([1, 'a&b=c', 1]), ['/to?k=1&k=a%26b%3Dc&k=1']],
    ['each fans a query out', eachQuery, given([1, 2]), ['/to?k=1', '/to?k=2']],
    ['each of no items', eachQuery, given([]), ['missing-value']],
    ['a missing query value', query, given(undefined), ['/to']],
    ['an object in a query', query, given({}), ['bad-value']],
    ['keepQuery', kept, given(2, { url: '/from/7?t[]=b&k=1&t[]=a+c&%6B=0&flag' }), ['/to?t[]=b&k=2&t[]=a+c&flag']],
    ['null drops a kept key', { ...kept, query: { k: null } }, { url: '/from/7?k=1&a=2' }, ['/to?a=2']],
    ['a relative url', { url: v }, given(['?page=2#top', 'http://SHOP.test:80/a']), ['/from/7?page=2', '/a']],
    ['a foreign url', { url: v }, given('//other.test/a'), ['cross-origin']],
    ['a url that is no text', { url: v }, given({}), ['bad-value']],
    ['a line break in a header', header, given('a\r\nb: c'), ['bad-value']],
    ['a list in a header', header, given(['a', 'b']), ['bad-value']],
    ['a missing header', header, given(null), ['missing-value']],
    ['a semicolon in a cookie', cookie, given('a; admin=1'), ['bad-value']],
    ['a body that is not JSON', [query, { route: '/b' }], { body: '<p>' }, ['not-json', '/b']],
    ['a body that is too large', param, { body: { unavailable: 'too-large' } }, ['too-large']],
    ['no body', param, { body: { unavailable: 'no-body' } }, ['no-body']],
    ['a body of null', param, { body: 'null' }, ['missing-value']],
    ['one request for two equal targets', [{ route: '/a' }, { url: '/a' }], {}, ['/a']],
  ])('%s', async (_name, targets, sample, expected) => {
    expect(await outcomes(targets, sample)).toEqual(expected);
  });

  test.each([[true], [1], ['a'], [{}], [[0, 1]]])('when %j holds', async (value) => {
    expect(await outcomes(when, given(value))).toEqual(['/to']);
  });

  test.each([[false], [0], [''], ['false'], ['0'], [null], [[]]])(
    'when %j fails',
    async (value) => {
      expect(await outcomes(when, given(value))).toEqual(['condition']);
    },
  );

  test('a cookie is forwarded byte for byte, and decoded for a header', async () => {
    const token = step('forwardSetCookie', { name: 't' });
    const target = { route: '/to', headers: { 'X-Token': token }, cookies: { t: token } };
    expect(await plan(target, { responseHeaders: { 'set-cookie': 't=s%3Aa==; Path=/' } })).toEqual([
      {
        kind: 'request',
        target: 0,
        route: '/to',
        url: '/to',
        headers: { 'x-token': 's:a==' },
        cookies: { t: 's%3Aa==' },
      },
    ]);
  });

  test('maxTargets cuts a product of 10^12 for the whole rule', async () => {
    const huge = { route: '/:a/:b/:c/:d', params: { a: v, b: v, c: v, d: v } };
    const sample = given([...Array(1000).keys()]);
    expect(await outcomes([huge, { route: '/last' }], sample, { maxTargets: 2 })).toEqual([
      '/0/0/0/0',
      '/0/0/0/1',
      'max-targets',
      'max-targets',
    ]);
  });

  test('a skip names the field and the path, not the value', async () => {
    const skips = await plan([header, cookie, { url: v }], given('//secret.test/;\0'));
    expect(skips.map(({ detail }) => detail.split(')')[0])).toEqual([
      'headers.x-a (body v',
      'cookies.a (body v',
      'url (body v',
    ]);
    expect(JSON.stringify(skips)).not.toContain('secret');
  });

  test('no value leaves its path segment', async () => {
    const rule = ruleOf({ route: '/items/:id/tail', params: { id: v } });
    const unit = fc.constantFrom(...'./\\?#%;@ \t\n\0aé', '%2e', '%2F', '..', '\ud800');
    const value = fc.oneof(fc.string({ unit, maxLength: 5 }), fc.string({ unit: 'binary' }));
    const property = fc.asyncProperty(value, async (text) => {
      const facts = collectFacts([rule], sampleOf(given(text)));
      const [planned] = await planRule(rule, facts, { origin: 'http://a.test', maxTargets: 1 });
      if (['', '.', '..'].includes(text) || !text.isWellFormed()) {
        expect(planned.reason).toBe('bad-value');
        return;
      }
      const { pathname } = new URL(planned.url, 'http://a.test');
      expect(pathname).toBe(planned.url);
      expect(pathname.split('/').map(decodeURIComponent)).toEqual(['', 'items', text, 'tail']);
    });
    await fc.assert(property, { seed: 20, numRuns: 2000 });
  });
});

describe('facts', () => {
  test('hold only what is read', () => {
    const rule = ruleOf({ ...param, query: { u: step('fromRequestBody', { path: 'user' }) } });
    const facts = collectFacts(
      [rule],
      sampleOf({
        url: '/from/7?code=secret',
        headers: { authorization: 'secret', cookie: 'a=secret' },
        requestBody: { user: 'ann', password: 'secret' },
        json: { v: 1, other: 'secret' },
      }),
    );
    expect(Object.values(facts.values)).toEqual([1, 'ann']);
    expect(JSON.stringify(facts)).not.toContain('secret');
  });

  test('past 64 kB, skip only the targets that read the large value', async () => {
    const first = { route: '/first/:id', params: { id: [v, step('limit', { count: 1 })] } };
    const sample = given([...Array(20_000).keys()]);
    expect(await outcomes([param, first], sample)).toEqual(['too-large', '/first/0']);
  });

  test('survive a request body that is not plain data', async () => {
    const requestBody = {};
    requestBody.self = requestBody;
    const target = { url: step('fromRequestBody', { path: 'self' }) };
    expect(await outcomes(target, { requestBody })).toEqual(['bad-value']);
    expect(await outcomes(target, { requestBody: Buffer.from('x') })).toEqual(['not-json']);
  });
});

test.each([
  'https://shop.test/a',
  'http://shop.test:81/a',
  'http://shop.test@other.test/',
  'http://user@shop.test/',
  '/\\other.test',
  '/.//other.test',
  'blob:http://shop.test/a',
  'http://[',
  '',
])('%j is not of the same origin', (text) => {
  expect(sameOriginUrl(text, 'http://shop.test/')).toBeUndefined();
});
