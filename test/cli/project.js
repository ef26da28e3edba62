import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { runNode, startNode } from '../support/process.js';

const bin = join(root, 'dist/cli/main.js');
const fixtures = join(import.meta.dirname, 'fixtures');

/** The fixture app, its server and its rules, by their paths in a project. */
export const shop = Object.fromEntries(
  ['app.js', 'server.js', 'rules/items.yaml'].map((path) => [
    path,
    fs.readFileSync(join(fixtures, path), 'utf8'),
  ]),
);

export function redisSettings(url = inject('redisUrl')) {
  return {
    PREFETCH_REDIS_URL: url,
    PREFETCH_SECRET: 'a secret for the tests, of 32 characters or more',
    PREFETCH_PREFIX: `cli-${randomUUID()}`,
  };
}

export function settingsFor(backend) {
  const { PREFETCH_REDIS_URL, ...common } = redisSettings();
  const variables = {
    redis: { PREFETCH_REDIS_URL },
    postgres: { PREFETCH_POSTGRES_URL: inject('postgresUrl') },
    sqlite: { PREFETCH_SQLITE_PATH: 'data/forefetch.db' },
  };
  return { ...common, ...variables[backend] };
}

export function writeFiles(dir, files) {
  for (const [path, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(dir, path)), { recursive: true });
    fs.writeFileSync(join(dir, path), text);
  }
}

/** A user's project in a temporary folder, with forefetch and the frameworks linked in, for one test. */
export function project(files = {}, env = {}) {
  const dir = fs.mkdtempSync(join(tmpdir(), 'forefetch-cli-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  writeFiles(dir, { 'package.json': '{ "type": "module" }', ...files });
  fs.mkdirSync(join(dir, 'node_modules'));
  fs.symlinkSync(root, join(dir, 'node_modules/forefetch'), 'junction');
  for (const name of ['express', 'fastify', '@nestjs', 'typescript'])
    fs.symlinkSync(join(root, 'node_modules', name), join(dir, 'node_modules', name), 'junction');

  const options = { cwd: dir, env };
  return {
    dir,
    read: (path) => fs.readFileSync(join(dir, path), 'utf8'),
    run: (...args) => runNode([bin, ...args], options),
    start: (...args) => startForTest([bin, ...args], options),
    serve: () => serve(options),
  };
}

export function startForTest(args, options) {
  const child = startNode(args, options);
  onTestFinished(() => child.stop({ grace: 0 }));
  return child;
}

/** Starts the project's server.js, and resolves with a function that GETs a path from it. */
export async function serve(options) {
  const [origin] = await startForTest(['server.js'], options).waitFor(/http:\S+/);
  return async (path) => {
    const response = await fetch(origin + path);
    return { cache: response.headers.get('cache-status'), body: await response.json() };
  };
}
