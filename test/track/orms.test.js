import { describe, test } from 'vitest';
import { expectNeverStale, expectPrecise, SCHEMA } from './orm-contract.js';
import { ORMS } from './orms.js';
import { EMBEDDED, startOnPostgres } from './support.js';

describe.each(Object.keys(ORMS))('%s', (name) => {
  test('keeps entries that a write cannot alter, and leaves none stale', async () => {
    const site = await startOnPostgres(EMBEDDED, SCHEMA);
    const orm = await ORMS[name](site.url);
    await expectPrecise(site, orm);
    await expectNeverStale(site, orm);
  });
});
