import { sep } from 'node:path';
import { createPrefetch, defineStrategy } from 'forefetch';
import { expect, test } from 'vitest';
import { folderOf, step } from './support.js';

function faultsOf(options) {
  try {
    void createPrefetch(options).close();
  } catch (error) {
    return error.message.split('\n').slice(1);
  }
  throw new Error('the rules were accepted');
}

function faultsIn(files) {
  const rules = folderOf(files);
  return faultsOf({ rules }).map((fault) => fault.replaceAll(rules + sep, ''));
}

const withTarget = (target) => `routes:
  show: /p/:id
rules:
  - trigger: { route: /from/:slug }
    targets:
      - ${target}
`;

// prettier-ignore
test.each([
  ['url: { strategy: fromBdy }', 'unknown strategy "fromBdy". Did you mean "fromBody"?'],
  ['url: { strategy: constructor }', 'unknown strategy "constructor".'],
  ['url: { path: a }', 'expected a step with a "strategy" name, got the keys path.'],
  ['url: [a, { strategy: unique }]', 'expected a step with a "strategy" name, got "a".'],
  ['route: shwo', 'unknown route "shwo". Did you mean "show"?'],
  ['{ route: /a, keepquery: true }', 'unknown key "keepquery". Did you mean "keepQuery"?'],
  ['url: { strategy: link }', 'missing option "rel" of link.'],
  ['url: { strategy: sort, ordre: asc }', 'unknown sort option "ordre". Did you mean "order"?'],
  ['url: { strategy: limit, count: three }', 'option "count" of limit: expected a whole number above 0, got "three".'],
  ['url: { strategy: limit, count: "0" }', 'expected a whole number above 0'],
  ['url: { strategy: incrementParam, key: slg }', 'unknown trigger parameter "slg". Did you mean "slug"?'],
  ['route: show', 'missing route parameter "id" of /p/:id. Add it to "params".'],
  ['{ route: show, params: { id: 1, di: 2 } }', 'unknown route parameter "di". Did you mean "id"?'],
  ['{ route: show, params: { id: .. } }', 'params.id: ".." cannot be sent there.'],
  ['{ route: /a, method: put }', '"method": a target is a read: expected GET, POST or QUERY, got "put".'],
  ['{ route: /a, url: /b }', 'a target needs either "route" or "url".'],
  ['{ url: /b, keepQuery: true }', '"keepQuery" goes with "route", not with "url".'],
  ['{ route: /a, when: }', 'when: expected a value, a step or a list of steps, got nothing.'],
  ['/a', 'expected a target (keys: '],
  ['route: /a/:id?', 'optional parts as {/:id}'],
  ['route: /a/{id}', 'write the parameter {id} as :id.'],
  ['route: /a?b=1', 'Query values go in "query".'],
  ['route: http://other.test/a', 'it must start with one "/".'],
  ['url: { strategy: fromBody, path: "$.a[?(@.b.trim())]" }', 'calls and scripts are not allowed'],
  ['url: { strategy: pluck, path: "$.a[(@.length-1)]" }', 'calls and scripts are not allowed'],
  ['url: { strategy: fromBody, path: "$.a[" }', 'expected a path such as'],
  ['{ route: /a, headers: { "a b": 1 } }', '"a b" is not a valid name in "headers".'],
  ['{ route: /a, route: /b }', 'duplicate key "route".'],
  ...['Host', 'Range', 'If-None-Match', 'Connection', 'Transfer-Encoding'].map((name) => [
    `{ route: /a, headers: { ${name}: x } }`, `may not set the header "${name.toLowerCase()}"`,
  ]),
])('%s', (target, message) => {
  const faults = faultsIn({ 'a.yaml': withTarget(target) });
  expect(faults).toEqual([expect.stringContaining(message)]);
  expect(faults[0]).toMatch(/^a\.yaml:6: /);
});

const bomb = [...'abcdefghi']
  .map((name, at, all) => `${name}: &${name} [${Array(9).fill(at ? `*${all[at - 1]}` : 1)}]`)
  .join('\n');

// prettier-ignore
test.each([
  ['a.yaml', 'rules:\n\t- a', /^a.yaml:2: not valid YAML/],
  ['a.yaml', withTarget('url: { strategy: fromBody, path: $.a[*].id }'), /^a.yaml:6: .*Put a path with brackets in quotes/],
  ['a.yaml', bomb, /^a.yaml:6: aliases expand to more than 250,000 values/],
  ['a.yaml', 'rules: &a [*a]', /^a.yaml:1: the alias \*a needs an anchor/],
  ['a.yaml', '['.repeat(20_000), /^a.yaml(:1)?: /],
  ['a.yaml', '#'.repeat(5_000_001), /^a.yaml: a rule file may be 5 MB at most/],
  ['a.yaml', Buffer.from('routes:\n  a: /café', 'latin1'), /^a.yaml:2: not UTF-8 or UTF-16/],
  ['a.yaml', '- trigger: {}', /^a.yaml:1: expected a rule set \(keys: routes, rules\), got a list/],
  ['a.yaml', 'rules:\n  - targets: [{ route: /a }]', /^a.yaml:2: missing "trigger"/],
  ['a.json', '{\n"rules": [\n{},\n]\n}', /^a.json:4: not valid JSON: Unexpected token '\]'\.$/],
  ['a.json', '{\n"rules": []\n"routes": {}}', /^a.json:3: not valid JSON/],
  ['a.json', '{\n"rules": [\n', /^a.json:2: not valid JSON/],
  ['a.json', '{"routes": {\n"a": "/a",\n"a": "/b"}}', /^a.json:3: duplicate key "a"/],
  ['a.ts', 'const a = 1;\nexport default { rules: [ };', /^a.ts:2: cannot be loaded/],
  ['a.mjs', '\n\nthrow new Error("no");', /^a.mjs:3: cannot be loaded: no/],
  ['a.ts', '\nconst set = { rules: [] };', /^a.ts:2: the rules are not exported/],
].map(([name, content, message]) => ({ name, content, message })))('$message', ({ name, content, message }) => {
  expect(faultsIn({ [name]: content })).toContainEqual(expect.stringMatching(message));
});

test('all faults of all files come at once, each with its line', () => {
  const faults = faultsIn({
    'a.yaml': `routes: { home: / }
rules:
  - name: one
    trigger: { route: home, method: GOT }
    targets:
      - route: hom`,
    'b.json': `{
      "routes": { "home": "/b" },
      "rules": [{ "trigger": { "route": "home" }, "targets": [],
        "name": "one" }]
    }`,
    'c.ts': `import { defineRules } from 'forefetch';
      export default defineRules({
        rules: [ // a comment with a ] and a '
          { trigger: { route: 'home' }, targets: [
            { route: 'home' },
            { url: { strategy: 'lnk' } },
          ] },
        ],
      });`,
  });
  expect(faults).toEqual([
    expect.stringMatching(/^a.yaml:4: "method": expected one of GET, POST/),
    'a.yaml:6: unknown route "hom". Did you mean "home"?',
    'b.json:2: duplicate route name "home" (see a.yaml:1).',
    'b.json:3: "targets": expected at least one target, got an empty list.',
    'b.json:4: duplicate rule name "one" (see a.yaml:3).',
    'c.ts:6: unknown strategy "lnk". Did you mean "link"?',
  ]);
});

test.each([
  [{ mine: () => 1 }, '"mine" is not a strategy. Make it with defineStrategy().'],
  [{ link: defineStrategy({ run() {} }) }, '"link" is a built-in strategy.'],
  [{ mine: defineStrategy({ chain: () => [step('mine')] }) }, 'its chain includes itself'],
  [{ mine: defineStrategy({ reads: ['bdy'], run() {} }) }, 'it reads "bdy", not one of'],
  [{}, 'rules[0].targets[1].url.strategy: unknown strategy "mine".'],
])('custom strategies and rule objects (%#)', (strategies, message) => {
  const targets = [{ route: '/b' }, { url: step('mine') }];
  const rules = { rules: [{ trigger: { route: '/a' }, targets }] };
  expect(faultsOf({ rules, strategies })).toContainEqual(expect.stringContaining(message));
});
