import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { as } from '../support/http.js';
import { bearer, rule, startSite } from '../support/site.js';
import { CURES } from './cures.js';

const plain = (req, res) => res.json({ token: 'ann' });

/**
 * A scene is an app in which `/start` leads to `/next`, and a client's `visit` to it. `auth` and
 * `before` come first; `start` and `handler` answer those two routes; `mark` gives the middleware of
 * `/next`; `prepare` runs once the app is up; `launch` starts another app in its place. Every other
 * key is an option of the engine.
 */
async function stage({
  backend = 'embedded',
  worker,
  launch,
  auth = bearer,
  before,
  start = plain,
  mark = (prefetch) => prefetch.target(),
  handler = plain,
  prepare,
  visit = (site) => site.trigger('/start', as('ann')).then(() => site.get('/next', as('ann'))),
  ...options
}) {
  const all = { rules: rule('/start', '/next'), debug: true, ...options };
  const site = await startSite({ backend, worker, start: launch }, all, (app, prefetch) => {
    for (const middleware of [auth].flat()) app.use(middleware);
    before?.(app, prefetch);
    app.all('/start', prefetch.trigger(), start);
    app.get('/next', mark(prefetch), handler);
    app.get('/other', prefetch.target(), plain);
  });
  await prepare?.(site);
  const logged = () => site.logs.map(({ message }) => message).join('\n');
  async function printed() {
    const { problems } = await site.prefetch.stats();
    return [logged(), ...problems.map(({ message, cure }) => `${message} ${cure}`)].join('\n');
  }
  return { visit: () => visit(site), logged, printed };
}

test.each(CURES)('$says', async ({ says, logs = '', broken, cured }) => {
  const scene = await stage(broken);
  // Some problems are reported only once they have recurred.
  await expect.poll(() => scene.visit().then(scene.printed)).toContain(says);
  expect(scene.logged()).toContain(logs);

  for (const [way, changes] of cured.entries()) {
    const mended = await stage({ ...broken, ...changes });
    const { outcome } = await mended.visit();
    const printed = await mended.printed();
    expect(outcome, `way ${way + 1}: ${printed}`).toBe('hit');
    expect(printed).not.toContain(says);
  }
});

const SOURCES = [
  ...['advice', 'diagnose', 'miss-causes', 'miss-watch'].map((name) => `monitor/${name}`),
  ...['worker/rotation', 'serve/storability'],
];

const WITHOUT_A_ROW = [
  // Tested with the faults of Redis, under test/backends/faults.
  'Redis cannot be reached, so requests run live and these figures are only this process’s.',
  'Check Redis and PREFETCH_REDIS_URL. Prefetching resumes by itself.',
  'The breaker is open: a process cannot reach the store, and runs every request live.',
  'Check Redis, or raise "storeTimeout". It closes by itself.',
  // Tested with the command, in test/cli/backends.test.js.
  'No process of the app is running on this SQLite file.',
  'Start the app with the same PREFETCH_SQLITE_PATH.',
  // For hinted and learned prefetches, in why-guesses.test.js.
  'Send it with every request, hints included.',
  'A prefetch has the credentials of the request that started it.',
  'Only the very request that was prefetched can be answered.',
  // For a reason that only a later release reports.
  'See the log.',
];

/** The sentences in a file's strings that begin with a capital, as every cure does. */
function sentencesIn(name) {
  const code = readFileSync(join(root, `src/${name}.ts`), 'utf8');
  const texts = [];
  (function collect(node) {
    if (ts.isStringLiteralLike(node)) texts.push(node.text);
    if (ts.isTemplateExpression(node)) {
      const parts = [node.head, ...node.templateSpans.map(({ literal }) => literal)];
      texts.push(parts.map(({ text }) => text).join('…'));
    }
    ts.forEachChild(node, collect);
  })(ts.createSourceFile(name, code, ts.ScriptTarget.Latest));
  return texts.flatMap((text) => text.split(/(?<=[.?]) /)).filter((text) => /^[A-Z].* /.test(text));
}

test.each(SOURCES)('every cure in %s has a row', (name) => {
  const known = [...CURES.map(({ says }) => says), ...WITHOUT_A_ROW];
  const isKnown = (sentence) =>
    known.some((text) => sentence.split('…').every((part) => text.includes(part)));
  const sentences = sentencesIn(name);
  expect(sentences).not.toEqual([]);
  expect(sentences.filter((sentence) => !isKnown(sentence))).toEqual([]);
});
