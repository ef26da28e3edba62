import { expect, test } from 'vitest';
import { loadRules } from '../../src/rules/index.js';
import { folderOf, fromBody, step } from './support.js';

const QUERY = '# The order, for Zoë\nquery Order($id: ID!) {\n  order(id: $id) { id }\n}\n';
const rulesWith = (target, trigger) => ({
  rules: [{ trigger: { route: '/a', ...trigger }, targets: [{ route: '/b', ...target }] }],
});
const early = (value) => ({ early: true, query: { a: value } });

test.each([
  [early(fromBody('$.id')), {}, /early.*request/s],
  [early(step('fromResponseHeader', { name: 'etag' })), {}, /early.*request/s],
  [early(step('pluck', { path: '$.id' })), {}, /early.*request/s],
  [{ early: true, when: step('link', { rel: 'next' }) }, {}, /early.*request/s],
  [{ early: true }, { method: 'POST' }, /needs a trigger that is a read/],
  [{ early: true }, { method: 'DELETE', operation: 'A' }, /needs a trigger that is a read/],
  [{ follow: -1 }, {}, /follow/],
  [{ follow: 1.5 }, {}, /follow/],
  [{ method: 'DELETE' }, {}, /method/],
  [{ method: 'GET', body: { a: 1 } }, {}, /a GET has no body/],
  [{ body: { 'a..b': 1 } }, {}, /not a dotted path/],
  [{ body: { a: { b: fromBody('$.id') } } }, {}, /dotted path of its own/],
  [{ variables: { a: 1 } }, {}, /needs "operation"/],
  [{ operation: 'A', body: { a: 1 } }, {}, /takes "variables"/],
  [{ operation: 'A', document: 'mutation A { a }' }, {}, /is a mutation/],
  [{ operation: 'A', document: 'subscription A { a }' }, {}, /is a subscription/],
  [{ operation: 'Ordr', document: QUERY }, {}, /Did you mean "Order"/],
  [{ operation: 'A', document: 'query A {\n a(' }, {}, /line 2: Syntax Error/],
  [{ operation: 'A', document: 'none.graphql' }, {}, /there is no file/],
])('%j after %j is a fault', (target, trigger, message) => {
  expect(() => loadRules(rulesWith(target, trigger), {})).toThrow(message);
});

test.each([
  ['UTF-8', QUERY],
  ['a BOM and CRLF', `\uFEFF${QUERY.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\uFEFF${QUERY}`, 'utf16le')],
])('a .graphql file beside the rules is read: %s', (_, content) => {
  const rules = JSON.stringify(rulesWith({ operation: 'Order', document: 'order.graphql' }));
  const folder = folderOf({ 'shop/rules.json': rules, 'shop/order.graphql': content });
  const [{ operation }] = loadRules(folder, {}).rules[0].targets;
  expect(operation.document.replaceAll('\r', '')).toBe(QUERY);
});

const loadDocument = (content) => {
  const rules = JSON.stringify(rulesWith({ operation: 'Order', document: 'order.graphql' }));
  return loadRules(folderOf({ 'rules.json': rules, 'order.graphql': content }), {});
};

test('a .graphql file in a code page is refused, unless only its comments show that', () => {
  expect(loadDocument(Buffer.from(QUERY, 'latin1')).rules).toHaveLength(1);
  const labelled = Buffer.from('query Order { order(label: "#1 café") { id } }', 'latin1');
  expect(() => loadDocument(labelled)).toThrow('order.graphql is not UTF-8');
});

test('a .graphql file must hold the fragments that it spreads', () => {
  const query = '#import "./parts.graphql"\nquery Order { order { ...Parts } }\n';
  expect(() => loadDocument(query)).toThrow('order.graphql lacks the fragment "Parts"');
  expect(loadDocument(`${query}fragment Parts on Order { id }`).rules).toHaveLength(1);
});

test('a rule file is TypeScript, whatever the case of its ending', () => {
  const text = `const rules: object = ${JSON.stringify(rulesWith())};\nexport default rules;`;
  expect(loadRules(folderOf({ 'RULES.TS': text }), {}).rules).toHaveLength(1);
});
