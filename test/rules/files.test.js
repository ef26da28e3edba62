import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { collectFacts, loadRules, planRule } from '../../src/rules/index.js';
import { folderOf, fromBody, sampleOf, step } from './support.js';

const setWith = (method, count) => ({
  routes: { café: '/to/:id' },
  rules: [
    {
      trigger: { method, route: '/from' },
      targets: [{ route: 'café', params: { id: [fromBody('v'), step('limit', { count })] } }],
    },
  ],
});
const set = setWith('GET', 3);
const json = JSON.stringify(set, null, 2);
const { fingerprint } = loadRules(set, {});
const load = (files) => loadRules(folderOf(files), {});

const FORMATS = {
  'a.yaml': stringify(set),
  'a.YML': `---\n${stringify(setWith('get', '3'))}---\n`,
  'a.json': JSON.stringify({ $schema: './rules.schema.json', ...set }, null, 2),
  'a.ts': `import { defineRules, type RuleSet } from 'forefetch';\nconst set: RuleSet = defineRules(${json});\nexport default set;`,
  'a.mjs': `export default ${json};`,
  'a.js': `module.exports = ${json};`,
};
const ENCODINGS = {
  'UTF-8': (text) => text,
  'a BOM and CRLF': (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  CR: (text) => text.replaceAll('\n', '\r'),
  'UTF-16 LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16 BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'unmarked UTF-16 LE': (text) => Buffer.from(text, 'utf16le'),
  'unmarked UTF-16 BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

test.each(Object.keys(FORMATS).flatMap((name) => Object.keys(ENCODINGS).map((it) => [name, it])))(
  '%s in %s',
  (name, encoding) => {
    const book = load({ [name]: ENCODINGS[encoding](FORMATS[name]) });
    expect(book.fingerprint).toBe(fingerprint);
    expect([...book.routes]).toEqual([['café', '/to/:id']]);
  },
);

test('empty files, and files that are not rules, add nothing', () => {
  const empty = {
    'a.yaml': '# later',
    'b.json': '\uFEFF\n',
    'c.ts': '// later',
    'd.yml': 'rules:',
  };
  const other = { 'README.md': '#', '_helper.js': 'throw 1', '.old.yaml': '[', 'x.d.ts': '(' };
  expect(load({ ...empty, ...other }).rules).toEqual([]);
});

test('route names are shared by folders, subfolders, files and objects', () => {
  const folder = folderOf({ 'sub/routes.yaml': stringify({ routes: set.routes }) });
  const again = pathToFileURL(join(folder, 'sub/routes.yaml'));
  expect(loadRules([{ rules: set.rules }, folder, again], {}).fingerprint).toBe(fingerprint);
});

test('the default folder may be absent', ({ onTestFinished }) => {
  const home = process.cwd();
  process.chdir(folderOf({}));
  onTestFinished(() => process.chdir(home));
  expect(loadRules(undefined, {}).rules).toEqual([]);
  expect(() => loadRules('./rules', {})).toThrow('rules: no such file or folder');
});

test('YAML keeps numbers as written, and merges anchors', async () => {
  const { rules } = load({
    'a.yaml': `rules:
      - trigger: { route: /from }
        targets:
          - &first { route: /a, query: { v: 1.10, zip: 007, id: 12345678901234567890 } }
          - { route: /b, <<: *first }`,
  });
  const facts = collectFacts(rules, sampleOf());
  const planned = await planRule(rules[0], facts, { origin: 'http://a.test', maxTargets: 9 });
  const query = '?v=1.10&zip=007&id=12345678901234567890';
  expect(planned.map(({ url }) => url)).toEqual([`/a${query}`, `/b${query}`]);
});

test('an anchor may be used by many rules', () => {
  const more = '  - { trigger: { route: /a }, targets: *all }\n'.repeat(500);
  const first = 'rules:\n  - { trigger: { route: /a }, targets: &all [{ route: /b }] }\n';
  expect(load({ 'a.yaml': first + more }).rules).toHaveLength(501);
});

test("the manual's first example loads", () => {
  const manual = readFileSync(new URL('../../docs/rules.md', import.meta.url), 'utf8');
  expect(load({ 'a.yaml': /```yaml\n([^]*?)```/.exec(manual)[1] }).rules).toHaveLength(3);
});
