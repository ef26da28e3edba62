// What one user did before at the same point. It is read from their history and serves them alone,
// so it needs neither the bar nor a quota.
import { MAX_STEPS, VISIT_MS, type History, type Passage, type Step } from './history.js';

const MAX_OLDER = 600;
const MAX_OLDER_TEXT = 16_384;
const MAX_MATCHES = 30;
const REACH = 3;
const FADE = 0.9;

const passageOf = ({ method, url, at }: Step, next: Step | undefined): Passage => [
  method === 'GET' ? url : `${method} ${url}`,
  next ? Math.round(next.at - at) : 0,
];

/** Keeps, in brief, the step that the next request will push out of a full history. */
export function keepOldest(history: History): void {
  const [oldest, next] = history.steps;
  if (!oldest || history.steps.length < MAX_STEPS) return;
  const older = (history.older ??= []);
  older.push(passageOf(oldest, next));
  let size = older.reduce((sum, [request]) => sum + request.length, 0);
  while (older.length > MAX_OLDER || size > MAX_OLDER_TEXT) size -= older.shift()?.[0].length ?? 0;
}

/** Each is a share of the user's earlier requests for the current URL. */
export interface Habit {
  /** It came next. */
  next: number;
  /** It came next and in time; the same, where the URL before was the same too. */
  timely: number;
  paired: number;
  /** It came in time, as one of the next few. */
  soon: number;
  /** In milliseconds, how long it took the last time. */
  delay: number;
}

export interface Habits {
  after: Map<string, Habit>;
  /** From 0 to 1, how much there is to go by, for the URL and for the pair. */
  support: number;
  pairSupport: number;
}

export function habitsOf({ older = [], steps }: History, index: number, ttl: number): Habits {
  const past = older.concat(
    steps.slice(0, index + 1).map((one, i) => passageOf(one, steps[i + 1])),
  );
  const [current, before] = [past.at(-1)?.[0], past.at(-2)?.[0]];
  const after = new Map<string, Habit>();
  let [weight, total, pairs, matches] = [1, 0, 0, 0];
  for (let at = past.length - 2; at >= 0 && matches < MAX_MATCHES; at--) {
    if (past[at]?.[0] !== current) continue;
    const paired = past[at - 1]?.[0] === before ? weight : 0;
    const ahead = past.slice(at + 1, at + 1 + REACH).map(([request]) => request);
    let delay = 0;
    for (const [distance, request] of ahead.entries()) {
      delay += past[at + distance]?.[1] ?? 0;
      if (delay > VISIT_MS) break;
      if (ahead.indexOf(request) < distance) continue;
      const habit = after.get(request) ?? { next: 0, timely: 0, paired: 0, soon: 0, delay };
      after.set(request, habit);
      if (distance === 0) habit.next += weight;
      if (delay > ttl) continue;
      habit.soon += weight;
      if (distance > 0) continue;
      habit.timely += weight;
      habit.paired += paired;
    }
    total += weight;
    pairs += paired;
    weight *= FADE;
    matches += 1;
  }
  for (const habit of after.values()) {
    habit.next /= total + 1;
    habit.timely /= total + 1;
    habit.soon /= total + 1;
    habit.paired /= pairs + 1;
  }
  return { after, support: total / (total + 2), pairSupport: pairs / (pairs + 1) };
}
