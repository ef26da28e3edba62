import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { installInCache } from './scripts/lib/install-in-cache.js';

const source = (path) => fileURLToPath(new URL(`./src/${path}`, import.meta.url));

/** The other half of `test/support/setups.js`: only the tests that are named after a setup. */
function matrix() {
  const folder = new URL('./test/', import.meta.url);
  const hasSetups = (file) =>
    /SETUPS|setupsFor|BACKENDS/.test(readFileSync(new URL(file, folder), 'utf8'));
  return {
    include: readdirSync(folder, { recursive: true })
      .filter((file) => /(?<!\.matrix)\.test\.js$/.test(file) && hasSetups(file))
      .map((file) => `test/${file}`),
    testNamePattern: /(embedded|redis), (Express|Fastify|Nest)|\b(postgres|sqlite)\b/,
    provide: { matrix: true },
  };
}

/** Files that install something, or start a process for each test. `npm run test:matrix` runs them. */
const SLOW = [
  'test/**/*.matrix.test.js',
  'test/cli/**/*.test.js',
  'test/package/install.test.js',
  'test/examples/shop/commands.test.js',
];

/** The guarantees once more, on Nest 11: only the tests that are named after a Nest setup. */
function nest11() {
  const { include } = matrix();
  return {
    include: include.filter((file) => file.startsWith('test/guarantees/')),
    testNamePattern: /, Nest on /,
  };
}

function nest11Alias() {
  const names = ['common', 'core', 'platform-express', 'platform-fastify'];
  const folder = installInCache(
    'nest11',
    Object.fromEntries(names.map((name) => [`@nestjs/${name}`, '^11.1.0'])),
  );
  const find = new RegExp(`^@nestjs/(${names.join('|')})(?=/|$)`);
  return { find, replacement: `${folder}/node_modules/@nestjs/$1` };
}

export default defineConfig(({ mode }) => ({
  resolve: {
    // Tests import the sources. Their child processes get dist, by the package's own name.
    alias: [
      { find: /^forefetch$/, replacement: source('index.ts') },
      { find: /^forefetch\/(fastify|nest)$/, replacement: source('$1.ts') },
      { find: /^forefetch\/(testing|client)$/, replacement: source('$1/index.ts') },
      ...(mode === 'nest11' ? [nest11Alias()] : []),
    ],
  },
  test: {
    include: mode === 'slow' ? SLOW : ['test/**/*.test.js'],
    exclude: mode === 'slow' ? [] : SLOW,
    globalSetup: ['test/support/global-setup.js'],
    provide: { matrix: false },
    maxWorkers: 2,
    // The wider suites start many servers and processes, which a busy machine can starve past a lease.
    retry: mode === 'test' ? 0 : 1,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 } },
    ...(mode === 'matrix' && matrix()),
    ...(mode === 'nest11' && nest11()),
  },
}));
