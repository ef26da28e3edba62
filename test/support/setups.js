// Which frameworks and back ends this run covers. A combination is in at most one of `npm test` and
// `npm run test:matrix`; the second picks its tests by a setup's or a back end's name in theirs.
import { inject } from 'vitest';

const [QUICK, SQL] = [
  ['embedded', 'redis'],
  ['postgres', 'sqlite'],
];

/** For tests that need no particular framework. */
export const BACKENDS = inject('matrix') ? SQL : QUICK;

/** Those that several processes can share. */
export const SHARED_BACKENDS = BACKENDS.filter((backend) => backend !== 'embedded');

const FRAMEWORKS = [
  { title: 'Express 5', framework: 'express', module: 'express', first: QUICK, second: SQL },
  { title: 'Express 4.22', framework: 'express', module: 'express4', first: [], second: QUICK },
  { title: 'Express 4.16', framework: 'express', module: 'express416', first: [], second: QUICK },
  { title: 'Fastify', framework: 'fastify', first: ['redis'], second: ['embedded', 'sqlite'] },
  {
    title: 'Nest on Express',
    framework: 'nest',
    module: 'express',
    first: ['embedded'],
    second: ['redis', 'postgres'],
  },
  { title: 'Nest on Fastify', framework: 'nest', first: ['embedded'], second: ['redis'] },
];

async function setupsOf({ title, framework, module, first, second }) {
  const backends = inject('matrix') ? second : first;
  const express = module && backends.length > 0 ? (await import(module)).default : undefined;
  return backends.map((backend) => ({ name: `${backend}, ${title}`, backend, framework, express }));
}

/** For `describe.each(ALL_SETUPS)('$name', …)`. One has `express` unless it runs on Fastify. */
export const ALL_SETUPS = (await Promise.all(FRAMEWORKS.map(setupsOf))).flat();

export const setupsFor = (name) => ALL_SETUPS.filter(({ framework }) => framework === name);

/** For tests that use more of Express than `frameworks/outline.js` offers. */
export const SETUPS = setupsFor('express');
