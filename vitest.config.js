import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(`./src/${path}`, import.meta.url));

export default defineConfig({
  resolve: {
    // Tests import the sources. Their child processes get dist, by the package's own name.
    alias: [
      { find: /^forefetch$/, replacement: source('index.ts') },
      { find: /^forefetch\/(fastify|nest)$/, replacement: source('$1.ts') },
      { find: /^forefetch\/(testing|client)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: ['test/support/global-setup.js'],
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 } },
  },
});
