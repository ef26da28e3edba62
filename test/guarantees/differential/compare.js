import { inspect } from 'node:util';
import { Client } from './client.js';
import { State } from './state.js';

/**
 * An adapter builds a plan's app on one framework. Its `withEngine(app, state)` and
 * `withoutEngine(app, state)` each resolve with `{ send(method, url, headers), idle() }`.
 */
async function sideOf(start, app) {
  const state = new State();
  const site = await start(app, state);
  const clients = {};
  return async (step) => {
    if (step.event) return state[step.event](step.client);
    const answer = await (clients[step.client] ??= new Client(step.client, site)).send(step);
    if (step.waits) await site.idle();
    return answer;
  };
}

/** Plays a plan with and without the engine. */
export async function compare(adapter, plan) {
  const plain = await sideOf(adapter.withoutEngine, plan.app);
  const cached = await sideOf(adapter.withEngine, plan.app);
  const result = { lookups: 0, hits: 0, differences: [] };
  for (const [index, step] of plan.steps.entries()) {
    const [expected, actual] = await Promise.all([plain(step), cached(step)]);
    if (step.event) continue;
    const { outcome } = actual;
    if (outcome) result.lookups += 1;
    if (outcome === 'hit' || outcome === 'joined') result.hits += 1;
    const fields = Object.keys({ ...expected.record, ...actual.record })
      .filter((name) => expected.record[name] !== actual.record[name])
      .map((name) => ({ name, without: expected.record[name], with: actual.record[name] }));
    if (fields.length > 0) result.differences.push({ about: step.about, index, outcome, fields });
  }
  return result;
}

const show = (value) => inspect(value, { depth: 4, breakLength: 120, maxStringLength: 300 });

/** The difference, the app, and the earlier steps that can have led to it. */
export function explain({ seed, app, steps }, difference) {
  const pathOf = ({ url = '' }) => /^\/\w+/.exec(url.toLowerCase())?.[0];
  const path = pathOf(steps[difference.index]);
  const others = app.routes.map((route) => route.path).filter((other) => other !== path);
  const history = [...steps.entries()]
    .filter(([index, step]) => index <= difference.index && !others.includes(pathOf(step)))
    .slice(-8)
    .map(([index, step]) => `${index}: ${JSON.stringify(step)}`);
  const routes = app.routes.filter((route) => route.path === path);
  return [
    `Seed ${seed} differs. Repeat it with DIFFERENTIAL_SEEDS=${seed}.`,
    show(difference),
    show({ ...app, routes }),
    ...history,
  ].join('\n');
}
