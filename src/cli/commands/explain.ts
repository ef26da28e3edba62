import { InvalidArgumentError, Option, type Command } from 'commander';
import { pathOf } from '../../http/url.js';
import { didYouMean } from '../../config/nearest.js';
import { readSettings } from '../../config/settings.js';
import { loadRules } from '../../rules/index.js';
import { METHODS } from '../../rules/types.js';
import { APP_HELP, headerLines, noRulesIn, rulesOption } from '../arguments.js';
import { describeExplanation, verdict } from '../explain/describe.js';
import { nearMisses } from '../explain/near.js';
import { readSample, type SampleOptions } from '../explain/sample.js';
import { traceRules, type Source } from '../explain/trace.js';
import { loadApp } from '../load-app.js';
import { chooseFormat, report, wordsFor } from '../output.js';

interface Options extends SampleOptions {
  app?: string;
  rules?: string;
  json?: boolean;
}

function methodName(text: string): string {
  const method = METHODS.find((known) => known === text.toUpperCase());
  if (method) return method;
  throw new InvalidArgumentError(`Expected an HTTP method.${didYouMean(text, METHODS)}`);
}

function pathOrUrl(text: string): string {
  if (text.startsWith('/') || (/^https?:\/\//i.test(text) && URL.canParse(text))) return text;
  throw new InvalidArgumentError('Expected a path such as /api/items?page=2, or an http(s) URL.');
}

function statusCode(text: string): number {
  if (/^[1-5]\d\d$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a status from 100 to 599.');
}

export function addExplain(program: Command): void {
  program
    .command('explain')
    .description('run the rules on a sample trigger and show each step; nothing is sent')
    .argument('<method>', "the trigger's method", methodName)
    .argument('<url>', 'its path and query, or its whole URL', pathOrUrl)
    .option('--body <file>', "its response's body; - is standard input")
    .option('--header <"name: value">', 'a header of its request', headerLines)
    .option('--request-body <file>', "its request's body: JSON, or a form by its Content-Type")
    .addOption(
      new Option('--operation <name>', 'it is this GraphQL query').conflicts('requestBody'),
    )
    .option('--variables <json>', "that query's variables")
    .option('--response-header <"name: value">', 'a header of its response', headerLines)
    .option('--user <json>', 'its logged-in user, for fromUser')
    .option('--status <code>', "its response's status", statusCode, 200)
    .addOption(rulesOption())
    .option('--app <module>', `${APP_HELP}, for its rules and custom strategies`)
    .option('--json', 'print the result as JSON')
    .action(explain);
}

async function sourceOf({ app, rules: path }: Options): Promise<Source> {
  // Not enabled, so that a back end in the environment asks for no secret.
  const settings = readSettings({ enabled: false, ...(path !== undefined && { rules: path }) });
  const source: Source =
    app === undefined
      ? {
          settings,
          rules: loadRules(settings.rules as string | undefined, {}),
          check: () => Promise.resolve([]),
        }
      : await loadApp(app);
  if (source.rules.rules.length > 0) return source;
  const place = app ?? (typeof settings.rules === 'string' ? settings.rules : './rules');
  throw noRulesIn(place);
}

async function explain(method: string, url: string, options: Options, command: Command) {
  if (options.body === '-' && options.requestBody === '-') {
    command.error('error: only one of --body and --request-body can be standard input');
  }
  if (options.variables !== undefined && options.operation === undefined) {
    command.error('error: --variables needs --operation');
  }
  chooseFormat(options);
  const source = await sourceOf(options);
  const sample = await readSample(method, url, options, source.settings.maxSize);
  const rules = await traceRules(source, sample);

  const notes = [...sample.notes];
  const ok = rules.some(({ fires }) => fires);
  const readsBody = rules.some(({ rule, fires }) => fires && source.rules.get(rule)?.readsBody);
  if (readsBody && options.body === undefined) {
    notes.push("A rule reads the trigger's response. Give a sample of it with --body <file>.");
  }
  const fired = rules.flatMap(({ rule, fires }) => (fires && source.rules.get(rule)) || []);
  const needs = fired.flatMap(({ needs }) => [...needs.early, ...needs.late]);
  if (options.user === undefined && needs.some(({ part }) => part === 'user')) {
    notes.push(`A rule reads the logged-in user. Give a sample with --user '{"id":7}'.`);
  }
  for (const { place, message } of source.rules.warnings) notes.push(`${place}: ${message}`);
  const say = wordsFor(options.app);
  for (const { place, rule, message } of await source.check()) {
    if (rules.some((it) => it.rule === rule)) notes.push(`${place}: ${say(message)}`);
  }
  const operation = sample.operation?.name;
  const explanation = {
    trigger: { method, url: sample.url, status: sample.status, operation },
    rules,
    near:
      rules.length > 0 ? [] : nearMisses(source.rules.rules, method, pathOf(sample.url), operation),
    notes,
  };
  const error = ok ? undefined : verdict(explanation);
  report({ ok, error, ...explanation }, describeExplanation(explanation));
  if (!ok) process.exitCode = 1;
}
