import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { clientOf } from '../support/http.js';
import { startNode } from '../support/process.js';
import { SCHEMA } from './orm-contract.js';
import { createDatabase } from './support.js';

const APP = fileURLToPath(new URL('fixtures/traced.js', import.meta.url));
const IDS = [1, 2, 3, 4, 5, 6];
// Sentry rewrites pg as it is loaded, so its hook has to be there by then.
const FLAGS = { OpenTelemetry: [], Sentry: ['--import', '@sentry/node/import'] };

test.each([
  ['OpenTelemetry', 'before'],
  ['OpenTelemetry', 'after'],
  ['Sentry', 'before'],
  ['Sentry', 'after'],
])('%s, started %s the engine, has its spans, and entries their tags', async (tracer, order) => {
  const given = { url: await createDatabase(SCHEMA), tracer, isFirst: order === 'before' };
  const app = startNode([...FLAGS[tracer], APP, JSON.stringify(given)]);
  onTestFinished(() => app.stop());
  const site = clientOf(Number((await app.waitFor(/port (\d+)/))[1]));
  const readAll = async () => {
    const answers = await Promise.all(IDS.map((id) => site.get(`/users/${id}`)));
    return answers.map(({ outcome, json }) => `${outcome} ${json}`);
  };
  await readAll();
  expect((await site.get('/spans')).json).toBe(IDS.length);
  expect(await readAll()).toEqual(IDS.map(() => 'hit bio'));
  await site.post('/users/3');
  expect(await readAll()).toEqual(IDS.map((id) => (id === 3 ? 'miss new' : 'hit bio')));
});
