import { join } from 'node:path';
import { JSONPath } from 'jsonpath-plus';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compilePath } from '../../src/config/json-path/path.ts';
import { project } from '../cli/project.js';
import { folderOf, fromBody, outcomes, step } from './support.js';
import { loadRules } from '../../src/rules/index.js';

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=96' };
const numbered = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join('');
const nested = (depth, padding = '') =>
  numbered(depth, (n) => `{"id":${n},${padding}"a":`) + '{"b":"end"}' + '}'.repeat(depth);

const TOO_LARGE = { skipped: [{ reason: 'too-large' }] };
const TOO_DEEP = {
  skipped: [{ reason: 'too-large', detail: expect.stringMatching(/256 levels/) }],
};
const FOUND = [
  { requests: [{ url: '/to/0' }, { url: '/to/1' }] },
  { requests: [{ url: '/to/end' }] },
];

test.each([
  ['256', nested(255, `"text":"${'x'.repeat(400)}",`), [...FOUND, TOO_LARGE, TOO_LARGE]],
  ['40,000', nested(40_000), Array(4).fill(TOO_DEEP)],
])('descent into a body nested %s deep fits in a small heap', async (_, body, expected) => {
  const first = (path) => [fromBody(path), step('limit', { count: 2 })];
  const targets = [first('$..id'), fromBody('$..a..b'), fromBody('$..*'), fromBody('$..a..*')].map(
    (id) => ({ route: '/to/:id', params: { id } }),
  );
  const rules = JSON.stringify({ rules: [{ trigger: { route: '/from' }, targets }] });
  const user = project({ 'rules/a.json': rules, 'body.json': body }, SMALL_HEAP);
  const { stdout } = await user.run('explain', 'GET', '/from', '--body', 'body.json', '--json');
  expect(JSON.parse(stdout).rules[0].targets).toMatchObject(expected);
});

test('a value below two matches is selected once', async () => {
  const json = { a: { b: 1, a: { b: 2 } } };
  const target = { route: '/to', query: { k: fromBody('$..a..b') } };
  expect(await outcomes(target, { json })).toEqual(['/to?k=1&k=2']);
});

test('descent and slices select what jsonpath-plus does, in its order', () => {
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      fc.array(tie('value'), { maxLength: 5 }),
      fc.dictionary(fc.constantFrom('a', 'b', 'id'), tie('value')),
    ),
    value: fc.oneof({ maxDepth: 4 }, fc.nat(9), tie('node')),
  }));
  const bound = fc.constantFrom('', '0', '1', '3', '-1', '-2', '-9');
  const slice = fc.tuple(bound, bound, fc.constantFrom('', ':', ':2'));
  const path = fc.oneof(
    fc.constantFrom('$..id', '$..a.b', '$.a..id', '$..*'),
    slice.map(([start, end, stride]) => `$..[${start}:${end}${stride}]`),
  );
  fc.assert(
    fc.property(node, path, (json, path) => {
      expect(compilePath(path)(json)).toEqual(JSONPath({ path, json, eval: false }));
    }),
    { seed: 1, numRuns: 500 },
  );
});

const ruleText = (n) => `{ "trigger": { "route": "/a${n}" }, "targets": [{ "route": "/b${n}" }] }`;

test('files of nearly 5 MB are refused before they are parsed', async () => {
  const files = {
    'rules/a.yaml': `rules:\n${numbered(62_000, (n) => `  - ${ruleText(n)}\n`)}`,
    'rules/b.ts': `export default { rules: [${numbered(62_000, (n) => `${ruleText(n)},`)}] }`,
    'rules/c.json': `{ "rules": [${'1,'.repeat(2_450_000)}1] }`,
  };
  const { code, stderr } = await project(files, SMALL_HEAP).run('check');
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /a.yaml: too large.*as JSON.*\n.*b.ts: too large.*\n.*c.json: too large.*Split/,
  );
});

test.each(
  [
    ['a.yaml', `${`# ${'x'.repeat(97)}\n`.repeat(49_000)}rules: [${ruleText(1)}]`],
    [
      'a.json',
      `{ "rules": [${ruleText(1).replace('{', `{ "description": "${'[,'.repeat(2e6)}",`)}] }`,
    ],
  ].map(([name, text]) => ({ name, text })),
)('$name loads, when long but simple', ({ name, text }) => {
  expect(loadRules(join(folderOf({ [name]: text }), name), {}).rules).toHaveLength(1);
});

test('the search for faults ends when there are plenty', () => {
  const rules = Array(50_000).fill(1);
  expect(() => loadRules({ rules }, {})).toThrow('at least 10200 faults');
});
