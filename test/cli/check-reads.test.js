import { expect, test } from 'vitest';
import { project } from './project.js';

const PLAIN = { route: '/home' };
const query = (route, more) => ({ route, operation: 'Order', ...more });
const early = { ...PLAIN, early: true };

/** Each case: its routes, its trigger, its target, and the problem with them. `@` is its own path. */
const CASES = {
  'a POST read': ["post('@', readOnly, target, run)", PLAIN, { route: '@', method: 'POST' }],
  'no readOnly()': [
    "post('@', target, run)",
    PLAIN,
    { route: '@', body: { a: 1 } },
    /lacks readOnly/,
  ],
  'readOnly() too late': [
    "post('@', target, readOnly, run)",
    PLAIN,
    { route: '@', method: 'POST' },
    /lacks readOnly/,
  ],
  'only a GET route': [
    "get('@', target, run)",
    PLAIN,
    { route: '@', method: 'POST' },
    /POST \S+ is not a route/,
  ],
  'a QUERY': [
    "all('@', trigger, target, run)",
    { method: 'QUERY', route: '@' },
    { route: '@', method: 'QUERY' },
  ],
  'no QUERY route': [
    "post('@', readOnly, target, run)",
    PLAIN,
    { route: '@', method: 'QUERY' },
    /QUERY \S+ is not a route/,
  ],
  'GraphQL by POST': ["post('@', graphql, trigger, target, run)", query('@'), query('@')],
  'GraphQL by GET': ["get('@', graphql, trigger, target, run)", query('@'), query('@')],
  'GraphQL, mounted': ["use('@', graphql, trigger, target, run)", query('@'), query('@')],
  'a method that it lacks': [
    "post('@', graphql, target, run)",
    PLAIN,
    query('@', { method: 'GET' }),
    /GET \S+ is not a route/,
  ],
  'a target without graphql()': [
    "all('@', readOnly, target, run)",
    PLAIN,
    query('@'),
    /target .* lacks graphql/,
  ],
  'a trigger without graphql()': [
    "post('@', trigger, run)",
    query('@'),
    PLAIN,
    /trigger .* lacks graphql/,
  ],
  'target() first': [
    "post('@', target, graphql, run)",
    PLAIN,
    query('@'),
    /target\(\) before graphql/,
  ],
  'trigger() first': ["post('@', trigger, graphql, run)", query('@'), PLAIN],
  'trigger() first, and early': [
    "post('@', trigger, graphql, run)",
    query('@'),
    early,
    /trigger\(\) before graphql/,
  ],
};

test('check knows what POST, QUERY and GraphQL rules need of their routes', async () => {
  const cases = Object.entries(CASES).map(([name, [route, trigger, target]], index) => {
    const placed = (text) => text.replaceAll('@', `/case${index}`);
    const rule = JSON.parse(placed(JSON.stringify({ name, trigger, targets: [target] })));
    return { rule, line: `app.${placed(route)};` };
  });
  const app = `
    import express from 'express';
    import { createPrefetch } from 'forefetch';
    const prefetch = createPrefetch();
    export const app = express();
    prefetch.attach(app);
    const [trigger, target, readOnly, graphql] =
      ['trigger', 'target', 'readOnly', 'graphql'].map((name) => prefetch[name]());
    const run = () => {};
    app.get('/home', trigger, target, run);
    ${cases.map(({ line }) => line).join('\n')}`;
  const rules = JSON.stringify({ rules: cases.map(({ rule }) => rule) });
  const user = project({ 'app.js': app, 'rules/all.json': rules });
  const { problems } = JSON.parse((await user.run('check', '--app', 'app.js', '--json')).stdout);
  expect(problems.map(({ rule, message }) => [rule, message])).toEqual(
    Object.entries(CASES).flatMap(([name, [, , , problem]]) =>
      problem ? [[name, expect.stringMatching(problem)]] : [],
    ),
  );
});
