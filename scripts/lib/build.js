import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { promisify } from 'node:util';
import { withLock } from './lock.js';
import { cache, root } from './paths.js';

const dist = join(root, 'dist');
const staging = join(cache, 'dist');
const stampFile = join(cache, 'build.json');
const BUNDLE = 'scripts/bundle-client.js';
const AFTER_TSC = ['scripts/write-schema.js', 'scripts/write-commonjs.js'];

/**
 * Brings dist up to date and returns the errors, as text; '' if there were none.
 * Code with type errors is still emitted. Files are replaced one by one, each atomically,
 * so a process that is loading dist meanwhile never finds a file missing or half written.
 */
export function build() {
  return withLock('build', async () => {
    const sources = digest([...inputs(), ...filesIn(join(root, 'src'))]);
    const stamp = readStamp();
    if (stamp?.sources === sources && stamp.output === digest(filesIn(dist))) return stamp.errors;

    fs.rmSync(staging, { recursive: true, force: true });
    const { errors, finished } = await compile();
    publish();
    if (finished) {
      const output = digest(filesIn(dist));
      fs.writeFileSync(stampFile, JSON.stringify({ sources, output, errors }));
    }
    return errors;
  });
}

async function compile() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  const types = await node(tsc, '--outDir', staging);
  if (types.killed) throw new Error(`tsc was interrupted:\n${types.errors}`);
  const run = (script) => node(join(root, script), staging);
  // Last, since the CommonJS build reads the file that it rewrites.
  const steps = [...(await Promise.all(AFTER_TSC.map(run))), await run(BUNDLE)];
  const bin = join(staging, 'cli/main.js');
  if (fs.existsSync(bin)) fs.chmodSync(bin, 0o755);
  return {
    errors: [types, ...steps].map(({ errors }) => errors).join(''),
    finished: !steps.some(({ killed }) => killed),
  };
}

async function node(...args) {
  try {
    await promisify(execFile)(process.execPath, args, { cwd: root, maxBuffer: 2 ** 26 });
    return { errors: '', killed: false };
  } catch (error) {
    return { errors: error.stdout + error.stderr || error.message, killed: Boolean(error.signal) };
  }
}

function publish() {
  const orphans = new Set(filesIn(dist));
  for (const from of filesIn(staging)) {
    const to = join(dist, relative(staging, from));
    fs.mkdirSync(dirname(to), { recursive: true });
    fs.renameSync(from, to);
    orphans.delete(to);
  }
  for (const file of orphans) fs.rmSync(file);
}

function inputs() {
  return ['tsconfig.json', 'package.json', 'package-lock.json', ...AFTER_TSC, BUNDLE]
    .map((name) => join(root, name))
    .filter((file) => fs.existsSync(file));
}

function filesIn(folder) {
  if (!fs.existsSync(folder)) return [];
  return fs
    .readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => fs.statSync(path).isFile())
    .sort();
}

function digest(files) {
  const hash = createHash('sha256');
  for (const file of files) hash.update(`${relative(root, file)}\0`).update(fs.readFileSync(file));
  return hash.digest('hex');
}

function readStamp() {
  try {
    return JSON.parse(fs.readFileSync(stampFile, 'utf8'));
  } catch {
    return undefined;
  }
}
