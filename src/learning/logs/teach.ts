import { pathOf } from '../../http/url.js';
import { percentDecode } from '../../rules/strategies/values.js';
import { emptyHistory, VISIT_MS } from '../model/history.js';
import { Predictor, valuesOf, type LearnedRule } from '../index.js';
import { BAR } from '../model/row.js';
import { Pages } from './pages.js';
import type { Step } from './replay.js';
import type { Steps } from './steps.js';
import { vet } from './vet.js';

/** Low, because the later part of the log has the last word. */
const THRESHOLD = 0.1;
const PRIMER = 2000;
const MAX_RECORDING = 10_000;
const MAX_CANDIDATES = 2000;

const ID = /^\d+$|\d{3}|^(?=.*\d)[\da-f-]{8,}$|@/i;
const NAMES_A_THING = /(id|slug|sku|login|handle|user_?name|email)s?(\[-?\d\])?$/i;

export interface Taught {
  rules: LearnedRule[];
  unsafe: number;
  /** Too few users to tell what is common from what is one user's own. */
  recording: boolean;
}

const observe = ({ url, at, method, body }: Step) => ({
  url,
  at,
  method,
  values: body === undefined ? undefined : valuesOf(body),
});

function hasSeveralUsers(steps: Iterable<Step>): boolean {
  const users = new Set<string>();
  for (const { user } of steps) if (users.add(user).size >= BAR) return true;
  return false;
}

function namesAnId({ trigger, target: { route, url, body, variables } }: LearnedRule): boolean {
  const inPath = (text: unknown) => typeof text === 'string' && /^[^?]*\/\d+([/?]|$)/.test(text);
  const members = Object.entries({ ...body, ...variables });
  return (
    [trigger.route, route, url].some(inPath) ||
    members.some(
      ([key, value]) => typeof value !== 'object' && NAMES_A_THING.test(key.replace(/\.\d+$/, '')),
    )
  );
}

function fromCrowd(steps: Steps, end: number, tick: () => void) {
  const predictor = new Predictor({ threshold: THRESHOLD });
  // The predictor spends its first users on finding the routes, which a short log cannot spare.
  // They come again under the same names, so that nobody is counted as two.
  const [first] = steps.slice(0, 1);
  const primer = Math.min(end, PRIMER);
  const [last] = steps.slice(primer - 1, primer);
  const shift = (last?.at ?? 0) - (first?.at ?? 0) + 2 * VISIT_MS;
  for (const step of steps.slice(0, primer))
    predictor.learn(step.user, { ...observe(step), at: step.at - shift });
  const pages = new Pages(predictor.table);
  for (const step of steps.slice(0, end)) {
    predictor.learn(step.user, observe(step));
    pages.learn(step, predictor.historyOf(step.user), step.user);
    tick();
  }
  return vet(predictor.rules().slice(0, MAX_CANDIDATES));
}

/**
 * The predictor waits for several users, so each request of a recording is counted as another's,
 * and it is played several times. In return, no rule may name an id, or a thing that a response named.
 */
function fromRecording(steps: Steps, end: number) {
  const played = () => steps.slice(Math.max(0, end - MAX_RECORDING), end);
  const things = new Set<string>();
  for (const step of played()) {
    for (const [path, value] of Object.entries(observe(step).values ?? {})) {
      if (NAMES_A_THING.test(path)) things.add(value);
    }
  }
  const isValue = (word: string) => ID.test(word) || things.has(word);
  const routeOf = (url: string) =>
    pathOf(url).replace(/[^/]+/g, (word) =>
      isValue(percentDecode(word) ?? word) ? ':id' : 'word',
    );

  const predictor = new Predictor({ threshold: THRESHOLD });
  const pages = new Pages(predictor.table);
  let voter = 0;
  for (let round = 0; round < BAR; round++) {
    const histories = new Map<string, ReturnType<typeof emptyHistory>>();
    for (const step of played()) {
      const history = histories.get(step.user) ?? emptyHistory();
      histories.set(step.user, history);
      const person = String(voter++);
      predictor.advance(history, person, { ...observe(step), route: routeOf(step.url) });
      pages.learn(step, history, person);
    }
  }
  const learned = predictor.rules().slice(0, MAX_CANDIDATES);
  const general = learned.filter((rule) => !namesAnId(rule));
  // In a query, a short number is a page or a size.
  const { rules } = vet(general, (word) => !/^\d{1,2}$|^[125]00$/.test(word) && isValue(word));
  return { rules, unsafe: learned.length - rules.length };
}

/** The rules that the predictor finds in the steps before `end`. */
export function teach(steps: Steps, end: number, tick: () => void): Taught {
  const recording = !hasSeveralUsers(steps.slice(0, end));
  return { ...(recording ? fromRecording(steps, end) : fromCrowd(steps, end, tick)), recording };
}
