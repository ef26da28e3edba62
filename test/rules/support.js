import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { collectFacts, loadRules, planRule } from '../../src/rules/index.js';

export const step = (strategy, options) => ({ strategy, ...options });
export const fromBody = (path) => step('fromBody', { path });

export function sampleOf({ json = {}, responseHeaders = {}, ...rest } = {}) {
  return {
    method: 'GET',
    url: '/from/7',
    status: 200,
    headers: {},
    requestBody: undefined,
    responseHeader: (name) => responseHeaders[name],
    responseHeaders: () => responseHeaders,
    body: JSON.stringify(json),
    ...rest,
  };
}

export function ruleOf(targets, { strategies = {}, route = '/from/:id' } = {}) {
  const rules = [{ trigger: { route }, targets: [targets].flat() }];
  return loadRules({ rules }, strategies).rules[0];
}

/** Plans one rule, with its facts passed through JSON as they are in a job. */
export function plan(targets, sample, { strategies, route, ...options } = {}) {
  const rule = ruleOf(targets, { strategies, route });
  const facts = JSON.parse(JSON.stringify(collectFacts([rule], sampleOf(sample))));
  return planRule(rule, facts, { origin: 'http://shop.test', maxTargets: 20, ...options });
}

/** Each request's URL and each skip's reason. */
export const outcomes = async (...args) => (await plan(...args)).map((it) => it.url ?? it.reason);

/** A folder with the given files, removed after the test. */
export function folderOf(files) {
  const folder = mkdtempSync(join(tmpdir(), 'forefetch-rules-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}
