// Which frameworks and back ends this run covers. Every combination is in exactly one of
// `npm test` and `npm run test:matrix`; the second picks its tests by a setup's name in theirs.
import { inject } from 'vitest';

export const BACKENDS = ['embedded', 'redis'];

const FRAMEWORKS = [
  { title: 'Express 5', framework: 'express', module: 'express', first: BACKENDS },
  { title: 'Express 4.22', framework: 'express', module: 'express4', first: [] },
  { title: 'Express 4.16', framework: 'express', module: 'express416', first: [] },
  { title: 'Fastify', framework: 'fastify', first: ['redis'] },
  { title: 'Nest on Express', framework: 'nest', module: 'express', first: ['embedded'] },
  { title: 'Nest on Fastify', framework: 'nest', first: ['embedded'] },
];

async function setupsOf({ title, framework, module, first }) {
  const backends = BACKENDS.filter((backend) => first.includes(backend) !== inject('matrix'));
  const express = module && backends.length > 0 ? (await import(module)).default : undefined;
  return backends.map((backend) => ({ name: `${backend}, ${title}`, backend, framework, express }));
}

/** For `describe.each(ALL_SETUPS)('$name', …)`. One has `express` unless it runs on Fastify. */
export const ALL_SETUPS = (await Promise.all(FRAMEWORKS.map(setupsOf))).flat();

export const setupsFor = (name) => ALL_SETUPS.filter(({ framework }) => framework === name);

/** For tests that use more of Express than `frameworks/outline.js` offers. */
export const SETUPS = setupsFor('express');
