#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { addCheck } from './commands/check.js';
import { addClear } from './commands/clear.js';
import { addExplain } from './commands/explain.js';
import { addInit } from './commands/init.js';
import { addLearn } from './commands/learn.js';
import { addSql } from './commands/sql.js';
import { addStats } from './commands/stats.js';
import { addWarm } from './commands/warm.js';
import { addWorker } from './commands/worker.js';
import { exit, reportFailure } from './output.js';

const USAGE_ERROR = 2;

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const program = new Command('forefetch')
  .description("Runs an API's next requests before its users ask.")
  .version(version)
  .showHelpAfterError('Add --help to see the options.')
  .exitOverride();

const commands = [
  addInit,
  addCheck,
  addExplain,
  addWorker,
  addStats,
  addClear,
  addWarm,
  addLearn,
  addSql,
];
for (const add of commands) add(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : USAGE_ERROR;
  } else {
    reportFailure(error);
    process.exitCode = 1;
  }
}
await exit();
