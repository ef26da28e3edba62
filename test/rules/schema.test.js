import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import Ajv from 'ajv';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { rulesJsonSchema } from '../../src/rules/index.js';
import { step } from './support.js';

describe('the JSON Schema', () => {
  const validate = new Ajv({ allowUnionTypes: true }).compile(rulesJsonSchema());
  const accepts = (target, trigger = { method: 'get', route: '/a' }) =>
    validate({ $schema: 'x', rules: [{ trigger, targets: [target] }] });

  test.each(['catalog.yaml', 'reading.json'])('accepts rules/%s', (name) => {
    const text = readFileSync(new URL(`../../rules/${name}`, import.meta.url), 'utf8');
    expect(validate(parse(text))).toBe(true);
  });

  test.each([
    [{ url: step('limit', { count: '3' }) }, true],
    [{ route: '/a', query: { a: null, b: [1, 'x'], c: step('increment') } }, true],
    [{ url: step('limt', { count: 3 }) }, false],
    [{ url: step('limit') }, false],
    [{ url: step('limit', { count: 'three' }) }, false],
    [{ url: step('limit', { count: 3, cont: 3 }) }, false],
    [{ route: '/a', method: 'POST' }, true],
    [{ route: '/a', method: 'PUT' }, false],
    [{ route: '/a', url: '/b' }, false],
    [
      { url: '/a', forEach: [1], when: step('compare', { left: 1, op: '<', right: step('each') }) },
      true,
    ],
    [{ url: '/a', when: step('compare', { left: 1, op: '<', right: step('ech') }) }, false],
    [{}, false],
  ])('%j: %s', (target, expected) => {
    expect(accepts(target)).toBe(expected);
  });

  test('refuses a trigger without a route', () => {
    expect(accepts({ route: '/a' }, { method: 'GET' })).toBe(false);
  });
});

test('the types refuse exactly the marked lines of types.fixture.ts', () => {
  const file = fileURLToPath(new URL('types.fixture.ts', import.meta.url));
  const program = ts.createProgram([file], {
    module: ts.ModuleKind.NodeNext,
    strict: true,
    skipLibCheck: true,
    types: ['node'],
  });
  const source = program.getSourceFile(file);
  const refused = program
    .getSemanticDiagnostics(source)
    .map(({ start }) => source.getLineAndCharacterOfPosition(start).line);
  const marked = source.text.split('\n').flatMap((line, at) => (/refused$/.test(line) ? at : []));
  expect(marked).not.toHaveLength(0);
  expect([...new Set(refused)]).toEqual(marked);
});
