import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from '../../scripts/lib/paths.js';
import { generate } from './generate.js';

const LINES = 1_000_000;
const LIMITS = { seconds: 30, megabytes: 500 };
const LOGS = { 'combined.log': 'combined', 'combined.log.gz': 'combined', 'pino.jsonl': 'json' };

function measure(path) {
  const preload = new URL('./usage.js', import.meta.url).href;
  const args = ['--import', preload, join(root, 'dist/cli/main.js'), 'learn', '--json', path];
  const started = performance.now();
  const { status, output } = spawnSync(process.execPath, args, {
    stdio: ['ignore', 'pipe', 'inherit', 'pipe'],
    encoding: 'utf8',
    timeout: 300_000,
  });
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0) throw new Error(`forefetch learn failed: ${output[1]}`);
  const { requests, rules } = JSON.parse(output[1]);
  if (requests !== LINES || rules.length === 0) throw new Error(`${path} was misread.`);
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(output[3]);
  return {
    seconds: Number(seconds.toFixed(1)),
    cpuSeconds: Number(((userCPUTime + systemCPUTime) / 1e6).toFixed(1)),
    megabytes: Math.round((maxRSS * 1024) / 1e6),
    rules: rules.length,
  };
}

const dir = mkdtempSync(join(tmpdir(), 'forefetch-learn-'));
const results = {};
try {
  for (const [name, format] of Object.entries(LOGS)) {
    await generate(join(dir, name), format, LINES);
    results[name] = measure(join(dir, name));
    rmSync(join(dir, name));
  }
} finally {
  rmSync(dir, { recursive: true, force: true });
}

console.log(`${LINES} lines each; Node ${process.version}; ${cpus().length} × ${cpus()[0].model}`);
console.table(results);
if (
  Object.values(results).some(
    (it) => it.seconds >= LIMITS.seconds || it.megabytes >= LIMITS.megabytes,
  )
) {
  console.error(`Over the limit of ${LIMITS.seconds} s and ${LIMITS.megabytes} MB.`);
  process.exitCode = 1;
}
