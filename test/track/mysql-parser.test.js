// The parser is loaded once in a process. @own-process
import Module from 'node:module';
import mysql from 'mysql2';
import { expect, onTestFinished, test, vi } from 'vitest';
import { EMBEDDED, startTracked } from './support.js';

test('refuses mysql2 without node-sql-parser, by name', async () => {
  const resolve = Module._resolveFilename;
  const hidden = vi
    .spyOn(Module, '_resolveFilename')
    .mockImplementation((name, ...rest) =>
      resolve.call(Module, name.replace(/^node-sql-parser/, 'not-installed'), ...rest),
    );
  onTestFinished(() => hidden.mockRestore());
  await expect(startTracked(EMBEDDED, [mysql])).rejects.toThrow(
    'cannot watch this mysql2: its statements need a parser. Run: npm install node-sql-parser',
  );
});
