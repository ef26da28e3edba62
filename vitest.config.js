import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { defineConfig } from 'vitest/config';
import { installInCache } from './scripts/lib/install-in-cache.js';
import { root } from './scripts/lib/paths.js';

const FILES = readdirSync(join(root, 'test'), { recursive: true })
  .filter((file) => file.endsWith('.test.js'))
  .map((file) => `test/${file.replaceAll(sep, '/')}`);

const mentions = (pattern) => (file) => pattern.test(readFileSync(join(root, file), 'utf8'));
const not = (holds) => (file) => !holds(file);

/** These install something, or start a process for each test. */
const isSlow = (file) =>
  /\.matrix\.test\.js$|^test\/(cli\/|package\/install\.|examples\/shop\/commands\.)/.test(file);

/** A tracer or an earlier release leaves its patches in the process. Other files share theirs. */
const needsOwnProcess = mentions(/@opentelemetry|@sentry|support\/released\.js|@own-process/);

const QUICK = FILES.filter(not(isSlow));
const WITH_SETUPS = QUICK.filter(mentions(/SETUPS|setupsFor|BACKENDS/));
const isGuarantee = (file) => file.startsWith('test/guarantees/');
const isOfFramework = (file) => isGuarantee(file) || file.startsWith('test/adapters/');

const ON_DATABASE = /\b(postgres|sqlite|mongodb)\b/;
const ON_ANY_SETUP = new RegExp(`(embedded|redis), (Express|Fastify|Nest)|${ON_DATABASE.source}`);

// Tests import the sources. Their child processes get dist, by the package's own name.
const SOURCES = [
  { find: /^forefetch$/, replacement: join(root, 'src/index.ts') },
  { find: /^forefetch\/(fastify|nest)$/, replacement: join(root, 'src/$1.ts') },
  { find: /^forefetch\/(testing|client)$/, replacement: join(root, 'src/$1/index.ts') },
];

function nest11Alias() {
  const names = ['common', 'core', 'platform-express', 'platform-fastify'];
  const folder = installInCache(
    'nest11',
    Object.fromEntries(names.map((name) => [`@nestjs/${name}`, '^11.1.0'])),
  );
  const find = new RegExp(`^@nestjs/(${names.join('|')})(?=/|$)`);
  return { find, replacement: `${folder}/node_modules/@nestjs/$1` };
}

/** Runs `files` on a `suite` of `test/support/setups.js`: all their tests, or those that are `named` so. */
function projects(name, files, { suite = 'quick', named, alias = [] } = {}) {
  const project = (isolate, include) => ({
    root,
    oxc: { include: /\.[cm]?ts$/ },
    resolve: { alias: [...SOURCES, ...alias] },
    test: {
      name: isolate ? `${name}, apart` : name,
      include,
      isolate,
      testNamePattern: named,
      provide: { suite },
      unstubEnvs: true,
      testTimeout: 60_000,
      hookTimeout: 60_000,
      expect: { poll: { timeout: 15_000, interval: 20 } },
    },
  });
  return [
    project(false, files.filter(not(needsOwnProcess))),
    project(true, files.filter(needsOwnProcess)),
  ].filter(({ test }) => test.include.length > 0);
}

const MODES = {
  test: () => projects('quick', QUICK),
  matrix: () => [
    ...projects('matrix', WITH_SETUPS.filter(isOfFramework), {
      suite: 'matrix',
      named: ON_ANY_SETUP,
    }),
    ...projects('databases', WITH_SETUPS.filter(not(isOfFramework)), {
      suite: 'databases',
      named: ON_DATABASE,
    }),
  ],
  slow: () => projects('slow', FILES.filter(isSlow)),
  nest11: () =>
    projects(
      'nest11',
      [
        ...QUICK.filter(isGuarantee).filter(mentions(/ALL_SETUPS/)),
        'test/adapters/contract.test.js',
      ],
      {
        suite: 'nest11',
        named: /(,|adapter of) Nest on /,
        alias: [nest11Alias()],
      },
    ),
  wide: () => [...MODES.matrix(), ...MODES.nest11()],
};

export default defineConfig(({ mode }) => ({
  test: {
    projects: MODES[mode](),
    globalSetup: ['test/support/global-setup.js'],
    // One more than the cores of a small machine, since many tests wait for a timer or a server.
    maxWorkers: 3,
  },
}));
