import type { Command } from 'commander';
import { loadRules, type Rulebook } from '../../rules/index.js';
import { APP_HELP, noRulesIn, rulesOption } from '../arguments.js';
import { loadApp } from '../load-app.js';
import { chooseFormat, count, printable, report, wordsFor } from '../output.js';

interface Options {
  app?: string;
  rules?: string;
  json?: boolean;
}

interface Findings {
  rules: number;
  problems: { place: string; rule: string; message: string }[];
  warnings: Rulebook['warnings'];
}

export function addCheck(program: Command): void {
  program
    .command('check')
    .description('validate the rules and, with --app, their routes and middleware')
    .option('--app <module>', APP_HELP)
    .addOption(rulesOption())
    .option('--json', 'print the result as JSON')
    .action(check);
}

async function check(options: Options): Promise<void> {
  chooseFormat(options);
  const { rules, problems, warnings } =
    options.app === undefined ? checkRules(options.rules) : await checkApp(options.app);
  const ok = problems.length === 0;
  const scope = options.app === undefined ? '' : ` against ${options.app}`;
  const warned = warnings.length > 0;
  report({ ok, rules, problems, ...(warned && { warnings }) }, [
    ...warnings.map(({ place, message }) => printable(`${place}: warning: ${message}`)),
    ...problems.map(({ place, rule, message }) => `${place}: rule "${rule}": ${message}`),
    `Checked ${count(rules, 'rule')}${scope}: ${ok ? 'no problems' : count(problems.length, 'problem')}${warned ? `, ${count(warnings.length, 'warning')}` : ''}.`,
  ]);
  if (!ok) process.exitCode = 1;
}

function checkRules(path: string | undefined): Findings {
  const source = path ?? (process.env.PREFETCH_RULES || undefined);
  const { rules, warnings } = loadRules(source, {});
  if (rules.length > 0) return { rules: rules.length, problems: [], warnings };
  throw noRulesIn(source ?? './rules');
}

async function checkApp(path: string): Promise<Findings> {
  const engine = await loadApp(path);
  const rules = engine.rules.rules.length;
  if (rules === 0)
    throw new Error(`${path} has no rules. See its "rules" option, or run "forefetch init".`);
  const say = wordsFor(path);
  const faults = await engine.check();
  return {
    rules,
    warnings: engine.rules.warnings,
    problems: faults.map((fault) => ({ ...fault, message: say(fault.message) })),
  };
}
