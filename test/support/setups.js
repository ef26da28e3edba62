// Which frameworks and back ends a suite covers. Each back end is held to the store contract and
// each framework to the adapter contract, so a few combinations stand for the rest. The wider
// suites pick their tests by a setup's or a back end's name in theirs.
import { inject } from 'vitest';

const FRAMEWORKS = {
  'Express 5': { framework: 'express', module: 'express' },
  'Express 4.22': { framework: 'express', module: 'express4' },
  'Express 4.16': { framework: 'express', module: 'express416' },
  Fastify: { framework: 'fastify' },
  'Nest on Express': { framework: 'nest', module: 'express' },
  'Nest on Fastify': { framework: 'nest' },
};

/** `everywhere` is for tests that run on any framework, and `own` adds to it for a framework's own. */
const SUITES = {
  quick: {
    backends: ['embedded', 'redis'],
    everywhere: ['redis, Express 5', 'embedded, Fastify', 'embedded, Nest on Express'],
    own: ['embedded, Express 5', 'redis, Fastify', 'embedded, Nest on Fastify'],
  },
  matrix: {
    backends: ['postgres', 'sqlite', 'mongodb'],
    everywhere: [
      'postgres, Express 5',
      'mongodb, Express 4.22',
      'embedded, Express 4.16',
      'sqlite, Fastify',
      'redis, Nest on Fastify',
    ],
    own: ['postgres, Nest on Express'],
  },
  databases: {
    backends: ['postgres', 'sqlite'],
    everywhere: ['postgres, Express 5', 'sqlite, Fastify', 'mongodb, Express 5'],
    own: [],
  },
  nest11: {
    backends: ['embedded', 'redis'],
    everywhere: ['embedded, Nest on Express', 'embedded, Nest on Fastify'],
    own: [],
  },
};

const { backends, everywhere, own } = SUITES[inject('suite')];

async function setupOf(name) {
  const [backend, title] = name.split(', ');
  const { framework, module } = FRAMEWORKS[title];
  return { name, backend, framework, express: module && (await import(module)).default };
}

const setups = await Promise.all([...own, ...everywhere].map(setupOf));

/** For tests that need no particular framework. */
export const BACKENDS = backends;

/** Those that several processes can share. */
export const SHARED_BACKENDS = BACKENDS.filter((backend) => backend !== 'embedded');

/** For `describe.each(ALL_SETUPS)('$name', …)`. One has `express` unless it runs on Fastify. */
export const ALL_SETUPS = setups.filter(({ name }) => everywhere.includes(name));

export const setupsFor = (name) => setups.filter(({ framework }) => framework === name);

/** For tests that use more of Express than `frameworks/outline.js` offers. */
export const SETUPS = setupsFor('express');
