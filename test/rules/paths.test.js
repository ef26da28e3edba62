import { createRequire } from 'node:module';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { collectFacts, compilePath, loadRules, planRule } from '../../src/rules/index.js';
import { releasedFolder, SECOND_RELEASE } from '../support/released.js';
import { fromBody, outcomes, sampleOf, step } from './support.js';

describe('beside the last release', () => {
  let released;
  beforeAll(async () => {
    const folder = await releasedFolder(SECOND_RELEASE);
    released = createRequire(import.meta.url)(join(folder, 'dist/rules/index.js'));
  }, 120_000);

  test('every path selects the same', () => {
    // prettier-ignore
    const key = fc.constantFrom('a', 'b', '0', '-1', '*', '..', '$', '^', '~', '`a', 'a,b', 'a.b', 'a;b', '#0',
      '0:1', '?(@.a)', '@other()', "it's", 'a]', '', 'é', 'length', 'constructor', '__proto__');
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom(0, 7, '', 'text', null, false),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.dictionary(key, tie('value'), { minKeys: 6 }),
      ),
    }));
    const part = fc.oneof(
      key.map((name) => `[${JSON.stringify(name)}]`),
      key.map((name) => `..[${JSON.stringify(name)}]`),
      fc.constantFrom('.a', '.0', '.*', '[*]', '..*', '..a', '.length', '.^', '.$', '.a,b'),
      fc.constantFrom('[-1]', '[-9]', '[1,0,-1]', '[a,b]', '[1:]', '[-2:]', '[:0]', '[::2]'),
    );
    fc.assert(
      fc.property(value, fc.array(part, { maxLength: 3 }), (json, parts) => {
        const path = `$${parts.join('')}`;
        expect(compilePath(path)(json)).toEqual(released.compilePath(path)(json));
      }),
      { seed: 1, numRuns: 1500 },
    );
  });

  test('each plans the jobs of the other', async () => {
    const id = [fromBody('$.data[*].id'), step('limit', { count: 1 })];
    const targets = [
      { route: '/to/:id', params: { id } },
      { route: '/from/:id', params: { id }, query: { page: step('increment') } },
    ];
    const rules = [{ trigger: { route: '/from/:id' }, targets }];
    const [ours, theirs] = [{ loadRules, collectFacts, planRule }, released].map((it) => ({
      ...it,
      rule: it.loadRules({ rules }, {}).rules[0],
    }));
    expect(ours.rule.fingerprint).toBe(theirs.rule.fingerprint);
    const sample = sampleOf({ url: '/from/7?page=1', json: { data: [{ id: 4 }, { id: 5 }] } });
    for (const [web, worker] of [
      [ours, theirs],
      [theirs, ours],
    ]) {
      const facts = web.collectFacts([web.rule], sample);
      const planned = await worker.planRule(worker.rule, facts, {
        origin: 'http://a',
        maxTargets: 9,
      });
      expect(planned.map(({ url }) => url)).toEqual(['/to/4', '/from/4?page=2']);
    }
  });
});

const body = `{ "least": 10, "café": 9, "orders": [
  { "id": 1, "status": "open", "total": 5, "tags": ["a"], "note": "@.x)] && 'y'" },
  { "id": 2, "status": "paid", "total": 20, "by": { "vip": true }, "ref": 9007199254740993 },
  { "id": 3, "status": "open", "total": 30, "gone": null, "ref": 9007199254740992 }, null ] }`;
const found = (path) => outcomes({ route: '/:id', params: { id: fromBody(path) } }, { body });

test.each([
  ["@.status=='open'", [1, 3]],
  ['@.status !== "open"', [2]],
  ["@.status=='open' && @.total > $.least", [3]],
  ['@.total <= @root.least || @.by.vip', [1, 2]],
  ['!(@.total >= 20 && !@.by)', [1, 2]],
  ["@.tags[-1] == 'a' && @['tags'].length > 0", [1]],
  ['@.ref == 9007199254740993', [2]],
  ['@.gone == null && @.id > @.tags.length', []],
  [`@.note == "@.x)] && 'y'"`, [1]],
  ['@.constructor || @.toString', []],
])('the filter %s', async (filter, ids) => {
  const expected = ids.length > 0 ? ids.map((id) => `/${id}`) : ['missing-value'];
  expect(await found(`$.orders[?(${filter})].id`)).toEqual(expected);
});

test.each(['@.a.trim()', '@.a = 1', '@.a + 1', 'process', '@.a; 1', '@.a ==', '@[@.a]', '/a/'])(
  'the filter %s is refused',
  (filter) => expect(() => compilePath(`$[?(${filter})]`)).toThrow('scripts are not allowed'),
);

test('a quoted key may have escapes', async () => {
  expect(await found(String.raw`$['caf\u00e9']`)).toEqual(['/9']);
});
