import type { Command } from 'commander';
import { setupScript } from '../../backends/sql/postgres/setup.js';
import { readSettings } from '../../config/settings.js';
import { report } from '../output.js';

export function addSql(program: Command): void {
  program
    .command('sql')
    .description('print the SQL that makes the tables in PostgreSQL, for a role that may not')
    .option('--prefix <prefix>', 'the app’s "prefix" (default: PREFETCH_PREFIX, or forefetch)')
    .option('--role <role>', 'the app’s role, which is granted the use of the tables')
    .action(async ({ prefix, role }: { prefix?: string; role?: string }) => {
      const settings = readSettings({ enabled: false, prefix });
      report({}, [await setupScript(settings.prefix, role)]);
    });
}
