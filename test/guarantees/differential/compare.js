import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { vi } from 'vitest';
import { withEngine, withoutEngine } from './app.js';
import { Client } from './client.js';
import { State } from './state.js';

/** After this a request counts as hanging, and an interceptor as never cleaning up. */
const PATIENCE_MS = 8000;

async function sideOf(start, setup, app, state = new State()) {
  const site = await start(setup, app, state);
  const cleanedUp = (after) =>
    vi
      .waitUntil(() => state.open[after] === 0, { interval: 1, timeout: PATIENCE_MS })
      .catch(() => false);
  const clients = {};
  return async (step) => {
    if (step.event) return state[step.event](step.client);
    const sent = (clients[step.client] ??= new Client(step.client, site)).send(step);
    const answer = await Promise.race([sent, sleep(PATIENCE_MS, undefined, { ref: false })]);
    if (!answer) return { record: { status: 'hangs' } };
    if (step.waits) await site.idle();
    answer.record.cleanedUp =
      (await cleanedUp('client')) && (!step.waits || (await cleanedUp('prefetch')));
    answer.record.interceptors = state.journal.splice(0).join(', ');
    return answer;
  };
}

/**
 * Fastify sends a stream's head with its first bytes, and gzip makes those in another thread. So whether a
 * failure just after the first write is a 500 or a cut is a race in the app itself, with or without the engine.
 */
const failsEitherWay = ({ express }, app, step, answers) =>
  !express &&
  step.about === 'failAfter' &&
  app.middleware.includes('compression') &&
  step.headers['accept-encoding'] === 'gzip' &&
  answers.every(({ record }) => record.cleanedUp && [500, 'cut off'].includes(record.status));

/** Plays a plan with and without the engine. */
export async function compare(setup, plan) {
  const state = new State();
  const plain = await sideOf(withoutEngine, setup, plan.app);
  const cached = await sideOf(withEngine, setup, plan.app, state);
  const result = { lookups: 0, hits: 0, met: new Set(), differences: [] };
  for (const [index, step] of plan.steps.entries()) {
    const [expected, actual] = await Promise.all([plain(step), cached(step)]);
    if (step.event) continue;
    const { outcome } = actual;
    if (outcome) result.lookups += 1;
    if (actual.record.status === 200) result.met.add(step.about);
    if (outcome === 'hit' || outcome === 'joined') {
      result.hits += 1;
      result.met.add(`${step.about} hit`);
      if (state.spans > 0) result.met.add('traced hit');
      if (actual.record.interceptors) result.met.add('intercepted hit');
    }
    if (failsEitherWay(setup, plan.app, step, [expected, actual])) continue;
    const fields = Object.keys({ ...expected.record, ...actual.record })
      .filter((name) => expected.record[name] !== actual.record[name])
      .map((name) => ({ name, without: expected.record[name], with: actual.record[name] }));
    if (fields.length > 0) result.differences.push({ about: step.about, index, outcome, fields });
    if (!expected.record.cleanedUp)
      throw new Error(`Seed ${plan.seed}, step ${index} is stuck without the engine.`);
    if (!actual.record.cleanedUp) break;
  }
  return result;
}

const show = (value) => inspect(value, { depth: 4, breakLength: 120, maxStringLength: 300 });

/** The difference, the app, and the earlier steps that can have led to it. */
export function explain({ seed, app, steps }, difference) {
  const pathOf = ({ url = '' }) => /^\/\w+/.exec(url.toLowerCase())?.[0];
  const path = pathOf(steps[difference.index]);
  const others = app.routes
    .map((route) => pathOf({ url: route.path }))
    .filter((other) => other !== path);
  const history = [...steps.entries()]
    .filter(([index, step]) => index <= difference.index && !others.includes(pathOf(step)))
    .slice(-8)
    .map(([index, step]) => `${index}: ${JSON.stringify(step)}`);
  const routes = app.routes.filter((route) => route.path.startsWith(path));
  return [
    `Seed ${seed} differs. Repeat it with DIFFERENTIAL_SEEDS=${seed}.`,
    show(difference),
    show({ ...app, routes }),
    ...history,
  ].join('\n');
}
