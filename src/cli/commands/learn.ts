import { createReadStream, existsSync } from 'node:fs';
import { mkdir, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { internalsOf } from '../../engine/internals.js';
import { messageOf } from '../../events/log.js';
import { LEARNED_SHARE, mine, type Mined, type MineOptions } from '../../learning/logs/mine.js';
import { percent, ruleFile, type Found } from '../../learning/logs/rule-file.js';
import { hostName, Traffic } from '../../learning/logs/traffic.js';
import { vet } from '../../learning/logs/vet.js';
import { duration } from '../arguments.js';
import { addConnectOptions, connect, timeoutAdvice, type ConnectOptions } from '../connect.js';
import { describeMining, describeSample, describeTraffic } from '../learn-summary.js';
import { chooseFormat, count, printable, report } from '../output.js';
import { Progress } from '../progress.js';
import { finishesWithin } from '../../config/timing.js';

interface Options extends ConnectOptions, MineOptions {
  out?: string;
  force?: boolean;
  host?: string;
  fromStore?: boolean;
}

interface Outcome {
  rules: Found[];
  heading: string[];
  summary: string[];
  data: object;
  /** For when there are no rules. */
  advice: string;
}

const PURPOSE = { verb: 'export rules from', failure: 'Nothing was exported' };

function share(text: string): number {
  const value = /^\d+(\.\d+)?%?$/.test(text) ? parseFloat(text) : NaN;
  // 0.3 could mean 30% or 0.3%.
  if (value <= 100 && (value === 0 || value > 1 || text.endsWith('%'))) return value / 100;
  throw new InvalidArgumentError('Expected a percentage, such as 30%.');
}

export function addLearn(program: Command): void {
  const forFiles = (flags: string, help: string) => new Option(flags, help).conflicts('fromStore');
  const command = program
    .command('learn')
    .description('write a rule file from access logs, HAR files or live learning')
    .argument('[files...]', 'access logs or HAR files, gzipped or not; - is standard input')
    .option('-o, --out <file>', 'write the rules here (default: standard output)')
    .option('--force', 'replace that file if it exists')
    .addOption(forFiles('--host <host>', 'use only the requests to this host').argParser(hostName))
    .addOption(
      forFiles('--min-hit-rate <percent>', 'leave out rules that do worse')
        .argParser(share)
        .default(0.2, '20%'),
    )
    .addOption(
      forFiles('--ttl <duration>', 'how long a prefetch waits to be used')
        .argParser(duration)
        .default(60_000, '60s'),
    )
    .option('--from-store', 'export what live learning found, from the back end');
  addConnectOptions(command).action(learn);
}

async function learn(files: string[], options: Options, command: Command): Promise<void> {
  const { out, force, fromStore, json } = options;
  if (files.length > 0 === Boolean(fromStore)) {
    command.error('error: name the logs to learn from, or else give --from-store');
  }
  if (options.app !== undefined && !fromStore) command.error('error: --app needs --from-store');
  if (out !== undefined && !/\.ya?ml$/.test(out)) {
    command.error('error: --out must end in .yaml or .yml, for the rules to be loaded from it');
  }
  chooseFormat(options);
  if (out && !force && existsSync(out))
    throw new Error(`${printable(out)} exists. Add --force to replace it.`);

  const { rules, heading, summary, data, advice } = await (fromStore
    ? exportLive(options)
    : learnFrom(files, options));
  const ok = rules.length > 0;
  const yaml = ok ? ruleFile(rules, heading) : undefined;
  if (out && yaml) {
    await mkdir(dirname(out), { recursive: true });
    await writeFile(out, yaml, { flag: force ? 'w' : 'wx' });
  }
  const last = ok
    ? `Wrote ${count(rules.length, 'rule')}${out ? ` to ${out}` : ''}.`
    : `No rule was found, so nothing was written. ${advice}`;
  if (json) report({ ok, error: ok ? undefined : last, ...data, rules, out, yaml }, []);
  else {
    if (yaml && !out) report({}, [yaml.trimEnd()]);
    console.error([...summary, last].map(printable).join('\n'));
  }
  if (!ok) process.exitCode = 1;
}

function unreadableFile(file: string, error: unknown): Error {
  const { code = '' } = error as NodeJS.ErrnoException;
  const known = { ENOENT: 'no such file.', EISDIR: 'it is a folder. Name the files in it.' }[code];
  const lines = `${file}: ${known ?? messageOf(error)}`.split('\n');
  return new Error(lines.map(printable).join('\n'));
}

async function readAll(files: string[], traffic: Traffic, progress: Progress): Promise<void> {
  let [done, total] = [0, 0];
  for (const file of files.filter((it) => it !== '-')) {
    total += (await stat(file).catch((error) => Promise.reject(unreadableFile(file, error)))).size;
  }
  async function* counted(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      yield chunk;
      done += chunk.length;
      // A pipe's length is unknown.
      progress.update(done <= total ? done : 0, total || 1);
    }
  }
  for (const file of files) {
    const [name, bytes] =
      file === '-' ? ['standard input', process.stdin] : [file, createReadStream(file)];
    await traffic
      .read(name, counted(bytes))
      .catch((error) => Promise.reject(unreadableFile(name, error)));
  }
}

async function learnFrom(files: string[], options: Options): Promise<Outcome> {
  const traffic = new Traffic(options.host);
  const reading = new Progress(() => `reading: ${count(traffic.requests, 'request')}`);
  const learning = new Progress((done, total) => `learning: ${Math.floor((100 * done) / total)}%`);
  let mined: Mined;
  try {
    // A file that is named twice would be tested on itself.
    await readAll(
      [...new Map(files.map((file) => [resolve(file), file])).values()],
      traffic,
      reading,
    );
    mined = await mine(traffic, options, learning.update);
  } finally {
    reading.end();
    learning.end();
  }
  const { requests, ignored, unreadable, warnings } = traffic;
  const { rules, ...figures } = mined;
  return {
    rules,
    heading: [
      `Learned by "forefetch learn" from the earlier ${percent(LEARNED_SHARE)} of the log (${count(mined.learnedFrom, 'request')}).`,
      'Support: how often the target followed the trigger there.',
      `Hit rate: the share of its prefetches that were used in the later part (${count(mined.testedOn, 'request')}).`,
      ...describeSample(mined),
    ],
    summary: [...describeTraffic(traffic), ...describeMining(mined, options.minHitRate)],
    data: { requests, ignored, unreadable, warnings, ...figures },
    advice:
      mined.leftOut.weak > 0
        ? 'Try a longer log, or a lower --min-hit-rate.'
        : 'A rule needs the same step taken several times. Try a longer log.',
  };
}

async function exportLive(options: Options): Promise<Outcome> {
  // The app has its own copy of this package, which may be of another version.
  const engine = internalsOf(await connect(options, PURPOSE));
  if (!engine?.learned)
    throw new Error(`${PURPOSE.failure}: the app's forefetch is older than this command.`);
  const learned = engine.learned();
  if (!(await finishesWithin(options.timeout, learned))) {
    throw new Error(
      `${PURPOSE.failure}: the back end did not answer ${timeoutAdvice(options.timeout)}`,
    );
  }
  const { rules, unsafe } = vet(await learned);
  return {
    rules,
    heading: [
      'Exported by "forefetch learn --from-store".',
      'Support: how often the target followed the trigger. Confidence: in what share of cases.',
    ],
    summary: unsafe > 0 ? [`Left out ${count(unsafe, 'rule')} that may hold private values.`] : [],
    data: { leftOut: { unsafe } },
    advice: 'The app needs "learn: true" and some traffic, and this command its prefix and secret.',
  };
}
