import { Option, type Command } from 'commander';
import type { WarmOptions } from '../../index.js';
import { duration, header, positiveInteger, repeated } from '../arguments.js';
import { addConnectOptions, connect, type ConnectOptions } from '../connect.js';
import { chooseFormat, count, printable, report, wordsFor } from '../output.js';
import { Progress } from '../progress.js';
import { readList, type Listed } from '../url-lists.js';

interface Options extends ConnectOptions, Pick<WarmOptions, 'origin' | 'concurrency' | 'name'> {
  file?: string[];
  sitemap?: string[];
  header?: Record<string, string>;
  every?: number;
  stop?: boolean;
}

const PURPOSE = { verb: 'warm', failure: 'Nothing was warmed', method: 'warm' };

export function addWarm(program: Command): void {
  const command = program
    .command('warm')
    .description('fill entries ahead of traffic: here with --app, otherwise through the workers')
    .argument('[urls...]', 'absolute URLs, or paths with --origin')
    .option('--file <path>', 'one URL a line, or a CSV file; - is standard input', repeated)
    .option('--sitemap <path or URL>', 'a sitemap or a sitemap index, gzipped or not', repeated)
    .option('--origin <url>', 'the scheme and host that clients use, for paths')
    .option('--header <"name: value">', 'send this with each request', header)
    .option('--concurrency <n>', 'URLs to run at once (default: 4)', positiveInteger)
    .option('--every <duration>', 'have the workers repeat it at this interval', duration)
    .option('--name <name>', 'names the repeats, to replace or stop them by')
    .addOption(
      new Option('--stop', 'stop the repeats: those of --name, or all').conflicts('every'),
    );
  addConnectOptions(command).action(warm);
}

async function warm(urls: string[], options: Options, command: Command): Promise<void> {
  const sources = [...(options.file ?? []), ...(options.sitemap ?? [])];
  if (urls.length + sources.length === 0 && !options.stop) {
    command.error('error: say what to warm, with URLs, --file or --sitemap');
  }
  chooseFormat(options);
  let all: Listed[] = urls.map((url, index) => ({ url, place: `argument ${index + 1}` }));
  for (const source of sources) all = all.concat(await readList(source));
  if (all.length === 0 && !options.stop) throw new Error(`No URL is in ${sources.join(' or ')}.`);

  const prefetch = await connect(options, PURPOSE);
  const listed = all.filter(({ fault }) => !fault);
  const progress = new Progress((done, total) => `${done}/${total}`);
  const { origin, concurrency, name, every, header: headers } = options;
  const repeats = options.stop ? false : every === undefined ? undefined : `${every}ms`;
  const asked: WarmOptions = {
    origin,
    concurrency,
    name,
    headers,
    every: repeats,
    onProgress: progress.update,
  };
  const summary = await prefetch.warm(
    listed.map(({ url }) => url),
    asked,
  );
  progress.end();

  const failed = [
    ...all.flatMap(({ url, place, fault }) =>
      fault ? { place, url, reason: 'unreadable', detail: fault } : [],
    ),
    ...summary.failed.map(({ index, ...failure }) => ({ place: listed[index]?.place, ...failure })),
  ];
  const say = wordsFor(options.app);
  const lines = failed.map(({ place, url, reason, detail }) =>
    printable(`${place}: ${url}: ${detail ? `${say(detail)} (${reason})` : reason}`),
  );
  const { stored, fresh, stopped } = summary;
  if (all.length > 0)
    lines.push(`${stored} stored, ${fresh} already fresh, ${failed.length} failed.`);
  if (repeats) lines.push('The workers will repeat this. To end that: forefetch warm --stop');
  if (stopped !== undefined) lines.push(`Stopped ${count(stopped, 'repeated warming')}.`);
  const total = stored + fresh + failed.length;
  report({ ok: failed.length === 0, ...summary, total, failed }, lines);
  if (failed.length > 0) process.exitCode = 1;
}
