import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { builtIns, defineStrategy } from '../../src/rules/strategies/index.js';
import { fromBody, outcomes, plan, step } from './support.js';

async function valueOf(chain, sample, options) {
  const values = [];
  const onStep = ({ value }) => values.push(value);
  const forEach = chain.strategy === 'fromRow' ? fromBody('v') : undefined;
  await plan({ route: '/to', forEach, query: { v: chain } }, sample, { onStep, ...options });
  expect(values).not.toHaveLength(0);
  return values.at(-1);
}

const given = (v) => ({ json: { v } });
const after = (name, options) => [fromBody('v'), step(name, options)];
const setCookie = (...lines) => ({ responseHeaders: { 'set-cookie': lines } });
const linked = (link) => ({ responseHeaders: { link } });
const next = step('link', { rel: 'next' });
const sid = step('forwardSetCookie', { name: 'sid' });

// prettier-ignore
const CASES = [
  [step('fromUser', { path: 'team.id' }), { user: () => ({ team: { id: 3 } }) }, 3],
  [step('fromUser', { path: 'id' }), { user: () => new (class { get id() { return 4; } })() }, 4],
  [step('fromUser', { path: 'id' }), {}, undefined],
  [step('fromRow', { path: 'id' }), given([{ id: 5 }]), 5],
  [step('compare', { left: '9', op: '<', right: fromBody('v') }), given(10), true],
  [step('compare', { left: '07', op: '==', right: fromBody('v') }), given('7'), false],
  [step('compare', { left: 1, op: '!=', right: fromBody('v') }), given(null), undefined],
  [step('fromQuery', { key: 'q' }), { url: '/from/7?q=a+b%26' }, 'a b&'],
  [step('fromQuery', { key: 'q' }), { url: '/from/7?q=1&q=2' }, ['1', '2']],
  [step('fromQuery', { key: 'constructor' }), {}, undefined],
  [step('fromParam', { key: 'id' }), { url: '/from/a%20b' }, 'a b'],
  [step('fromHeader', { name: 'X-Team' }), { headers: { 'x-team': 'red' } }, 'red'],
  [step('fromCookie', { name: 'a' }), { headers: { cookie: 'ba=1; a=x%40y' } }, 'x@y'],
  [step('fromRequestBody', { path: 'user.id' }), { requestBody: { user: { id: 5n } } }, '5'],
  [step('fromRequestBody', { path: 'user.id' }), {}, undefined],
  [fromBody('v'), { body: Buffer.from('\uFEFF{"v":"é"}') }, 'é'],
  [fromBody('v'), { body: '{"v":[9007199254740993,-9007199254740993,1000000000000000,0.5]}' }, ['9007199254740993', '-9007199254740993', 1e15, 0.5]],
  [fromBody('v'), { body: '{"v":"a\\": 12345678901234567890"}' }, 'a": 12345678901234567890'],
  [step('fromResponseHeader', { name: 'X-Total' }), { responseHeaders: { 'x-total': 9 } }, '9'],
  [next, linked('</a>; rel=prev, </b?x=1,2>; rel="last NEXT"'), '/b?x=1,2'],
  [next, linked(['</a>; title="x, </c>; rel=next"', '</b>;rel=next']), '/b'],
  [next, linked('</a>; rel="next-archive"'), undefined],
  [after('increment'), given('4'), 5],
  [after('increment'), given(undefined), 2],
  [after('increment', { by: '-20', default: 0 }), given(null), -20],
  [after('increment'), given('9007199254740993'), '9007199254740994'],
  [after('increment'), given('4x'), undefined],
  [after('increment'), given(true), undefined],
  [after('increment', { by: 0.5 }), given([1, '1.5']), [1.5, 2]],
  [after('affix', { prefix: 'a', suffix: 1 }), given([0, 'x']), ['a01', 'ax1']],
  [after('affix', { prefix: 'a' }), given(undefined), undefined],
  [after('parseSetCookie', { name: 'sid' }), given(['xsid=1', 'sid=2; Path=/', 'sid2=3']), '2'],
  [after('sort'), given([10, null, 'b', '9', 'a']), ['9', 10, 'a', 'b', null]],
  [after('sort', { order: 'desc' }), given([null, 1, '9007199254740993', 3]), ['9007199254740993', 3, 1, null]],
  [after('limit', { count: '2' }), given([1, 2, 3]), [1, 2]],
  [after('limit', { count: 2 }), given('one'), ['one']],
  [after('unique'), given([1, 2, 1, 3, 2]), [1, 2, 3]],
  [after('each'), given([1, 2]), [1, 2]],
  [step('incrementQuery', { key: 'page' }), {}, 2],
  [step('incrementQuery', { key: 'offset', by: 20, default: 0 }), { url: '/from/7?offset=40' }, 60],
  [step('incrementParam', { key: 'id' }), {}, 8],
  [step('bearerToken', { path: 'v' }), given('t'), 'Bearer t'],
  [step('bearerToken', { path: 'v', scheme: 'Token' }), given('t'), 'Token t'],
  [step('bearerToken', { path: 'v' }), given(''), undefined],
  [sid, setCookie('sid=old', 'sid=new; Expires=Fri, 01 Jan 2100 00:00:00 GMT'), 'new'],
  [sid, setCookie('sid=gone; Max-Age=0'), undefined],
  [sid, setCookie('sid=gone; Expires=Thu, 01 Jan 1970 00:00:00 GMT'), undefined],
  [step('pluck', { path: 'v' }), given([2, 3, 1]), [2, 3, 1]],
  [step('pluck', { path: 'v', order: 'desc', limit: 2 }), given([2, 1, 3]), [3, 2]],
];

describe('built-in strategies', () => {
  test.each(CASES)('%j (case %#)', async (chain, sample, expected) => {
    expect(await valueOf(chain, sample)).toEqual(expected);
  });

  test('every one has a case', () => {
    const covered = CASES.flatMap(([chain]) => chain).map(({ strategy }) => strategy);
    expect(new Set(covered)).toEqual(new Set(Object.keys(builtIns)));
  });
});

describe('paths', () => {
  const json = { data: [{ id: 1 }, { id: 2, sub: { id: 4 } }, { id: 3 }], 'a.b(c)': 5, $ref: 6 };
  test.each([
    ['$.data[*].id', [1, 2, 3]],
    ['data.*.id', [1, 2, 3]],
    ['data.0.id', 1],
    ['$.data[-1].id', 3],
    ['$.data[0,2].id', [1, 3]],
    ['$.data[1:].id', [2, 3]],
    ['$.data[::2].id', [1, 3]],
    ['$..id', [1, 2, 4, 3]],
    ["$['a.b(c)']", 5],
    ['$ref', 6],
    ['$', json],
    ['$.data.length', 3],
    ['$.none[*]', []],
    ['$.constructor.name', undefined],
    ['$.__proto__', undefined],
  ])('%s', async (path, expected) => {
    expect(await valueOf(fromBody(path), { json })).toEqual(expected);
  });
});

describe('custom strategies', () => {
  const run = (definition, sample) =>
    plan([{ route: '/to/:v', params: { v: step('mine') } }, { route: '/other' }], sample, {
      strategies: { mine: defineStrategy(definition) },
    });

  test('may be async, take options and join a composite', async () => {
    const strategies = {
      times: defineStrategy({
        options: z.object({ by: z.number() }),
        run: async ({ input, options }) => input * options.by,
      }),
      scaled: defineStrategy({ chain: () => [fromBody('v'), step('times', { by: '3' })] }),
    };
    expect(await valueOf(step('scaled'), given(5), { strategies })).toBe(15);
  });

  test('read whole parts, and names within them', async () => {
    const [request] = await run(
      {
        reads: ['body', 'query', 'params', 'responseHeaders', { headers: 'X-A' }],
        run: ({ trigger: t }) =>
          [t.body().v, t.body('v'), t.query('q'), t.params().id, t.headers('x-a')]
            .concat(t.responseHeaders().age, t.status)
            .join('-'),
      },
      { ...given(1), url: '/from/7?q=2', headers: { 'x-a': 'h' }, responseHeaders: { age: 3 } },
    );
    expect(request.url).toBe('/to/1-1-2-7-h-3-200');
  });

  test('are told what they did not declare', async () => {
    const [skip] = await run({ reads: [{ body: 'a' }], run: ({ trigger }) => trigger.body('b') });
    expect(skip.reason).toBe('strategy-failed');
    expect(skip.detail).toMatch(/mine read undeclared body.*"reads"/);
  });

  test('fail alone, with a place but not their message', async () => {
    const [skip, other] = await run({ run: () => Promise.reject(new TypeError('hunter2')) });
    expect(skip.detail).toMatch(/^params.v: mine failed with TypeError at .*strategies.test.js/);
    expect(skip.detail).not.toContain('hunter2');
    expect(other.url).toBe('/other');
  });

  test('are given up on when they never answer', async ({ onTestFinished }) => {
    vi.useFakeTimers({ toFake: ['setTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const planned = run({ run: () => new Promise(() => {}) });
    await vi.advanceTimersByTimeAsync(5000);
    expect(await planned).toMatchObject([{ reason: 'strategy-failed' }, { url: '/other' }]);
  });

  test('cannot change what other targets read', async () => {
    const strategies = { pop: defineStrategy({ run: ({ input }) => input.pop() }) };
    const targets = ['/a/:v', '/b/:v'].map((route) => ({ route, params: { v: after('pop') } }));
    expect(await outcomes(targets, given([1, 2]), { strategies })).toEqual(['/a/2', '/b/2']);
  });

  test.each([
    [{}, 'either a "run" or a "chain"'],
    [{ run() {}, chain() {} }, 'either a "run" or a "chain"'],
    [{ run() {}, options: { by: z.number() } }, 'must be a z.object'],
  ])('a bad definition is refused (%#)', (definition, message) => {
    expect(() => defineStrategy(definition)).toThrow(message);
  });
});
