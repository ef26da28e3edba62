import { BACKENDS, type BackendName } from '../config/backend.js';
import { isRefusal } from '../events/problems.js';
import { adviceFor, isGuess, sourceOf, type Source } from './advice.js';
import type { Roll } from './presence.js';
import type { Label } from './tally.js';
import type { Problem } from './types.js';

const OVERLOAD_MS = 60_000;

const GENERAL = {
  disabled: [
    'warning',
    'Prefetching is disabled.',
    'See the "enabled" option and PREFETCH_ENABLED.',
  ],
  'no-worker': [
    'error',
    'No worker is running.',
    'Start "forefetch worker --app <module>", or call startWorker().',
  ],
  'secrets-differ': [
    'error',
    'A process has another secret, so its writes do not drop this one’s entries.',
    'Give every process the same PREFETCH_SECRET, or each app its own "prefix".',
  ],
  'rules-differ': [
    'warning',
    'The processes have different rules.',
    'During a deploy this passes. Otherwise give them the same rule files.',
  ],
  'version-without-worker': [
    'warning',
    'A version of the app has no worker, so nothing is prefetched for it.',
    'Start a worker with the same PREFETCH_VERSION.',
  ],
  overloaded: [
    'warning',
    'Jobs were dropped in the last minute because no worker had room.',
    'Add workers, or raise "concurrency".',
  ],
} as const;

function noApp(backend: BackendName): Problem {
  const { title, variable } = BACKENDS[backend];
  const message = `No process of the app is running on this ${backend === 'sqlite' ? 'SQLite file' : title}.`;
  const cure = `Start the app with the same ${variable || `"${backend}"`}.`;
  return { code: 'no-worker', level: 'error', message, cure };
}

export function problem(code: keyof typeof GENERAL): Problem {
  const [level, message, cure] = GENERAL[code];
  return { code, level, message, cure };
}

function unreachable(backend: BackendName): Problem {
  const { title, variable } = BACKENDS[backend];
  const message = `${title} cannot be reached, so requests run live and these figures are only this process’s.`;
  const cure = `Check ${title} and ${variable || `"${backend}"`}. Prefetching resumes by itself.`;
  return { code: 'unreachable', level: 'error', message, cure };
}

function breakerOpen(backend: BackendName): Problem {
  const message =
    'The breaker is open: a process cannot reach the store, and runs every request live.';
  const store = backend === 'embedded' ? 'the store' : BACKENDS[backend].title;
  const cure = `Check ${store}, or raise "storeTimeout". It closes by itself.`;
  return { code: 'breaker-open', level: 'error', message, cure };
}

const PREFETCH_BY: Record<Source, string> = {
  hint: 'hinted prefetch',
  learned: 'learned prefetch',
  warm: 'warming',
  refresh: 'background refresh',
  async: 'background run',
};

function targetName({ rule, route }: Label): string {
  const source = sourceOf(rule);
  if (source) return `The ${PREFETCH_BY[source]} of ${route ?? 'a URL'}`;
  return `The target ${route ?? 'URL'} of "${rule}"`;
}

function throttlingAdvice({ rule, chained }: Label): string {
  const source = sourceOf(rule);
  const why = 'If clients do ask for it, set debug: true to see why they miss.';
  if (source === 'hint') return ['Hint only what the client is about to ask for.', why].join(' ');
  if (source) return why;
  return chained
    ? 'Lower "follow" on the target that leads to it. A client’s own request still starts it.'
    : ['Remove it or narrow it with "when".', why].join(' ');
}

function throttling(label: Label): Problem {
  const { rule, route, chained } = label;
  const message = `${targetName(label)} is throttled${chained ? ' within chains' : ''}: its prefetches go unused.`;
  const cure = throttlingAdvice(label);
  return { code: 'throttled', level: 'warning', message, cure, rule, route };
}

/** What is wrong, from the reports of all live processes and what this one has raised. */
export function diagnose(
  { reports, strangers }: Roll,
  own: Problem[],
  {
    backend,
    reachable,
    ownQueues,
    hasRepeats,
  }: { backend: BackendName; reachable: boolean; ownQueues: boolean; hasRepeats: boolean },
  now: number,
): Problem[] {
  const found: Problem[] = [];
  // A back end that refuses us is not out of reach, and the workers cannot report to it.
  const refused = own.some(isRefusal);
  const working = reports.some(({ worker }) => worker);
  if (!reachable && !refused) found.push(unreachable(backend));
  else if (reports.some((report) => report.breakerOpen)) found.push(breakerOpen(backend));
  if (strangers > 0) found.push(problem('secrets-differ'));
  const needing = reports.filter(({ needsWorker = true }) => needsWorker);
  const isNeeded = ownQueues || hasRepeats || needing.length > 0 || reports.length === 0;
  if (reachable && !refused && !working && isNeeded)
    found.push(ownQueues ? noApp(backend) : problem('no-worker'));
  if (new Set(reports.map(({ rules }) => rules)).size > 1) found.push(problem('rules-differ'));
  const served = new Set(reports.filter(({ worker }) => worker).map(({ version = '' }) => version));
  if (working && needing.some(({ version }) => version !== undefined && !served.has(version)))
    found.push(problem('version-without-worker'));
  if (working && reports.some(({ overloadedAt }) => now - overloadedAt < OVERLOAD_MS))
    found.push(problem('overloaded'));

  const raised = [...own, ...reports.flatMap(({ problems = [] }) => problems)];
  found.push(...new Map(raised.map((one) => [one.message, one])).values());

  const byTarget = new Map<string, Problem>();
  for (const label of reports.flatMap(({ throttled }) => throttled)) {
    // Where its direct use is throttled too, that is the one to tell of.
    if (label.chained && byTarget.has(targetName(label))) continue;
    byTarget.set(targetName(label), throttling(label));
  }
  // In place of its throttling, of which it is the cause.
  for (const trouble of reports.flatMap(({ troubles }) => troubles)) {
    const source = sourceOf(trouble.rule);
    const { what, cure } = adviceFor(trouble.reason, trouble.status, source);
    const message = `${targetName(trouble)} ${what.startsWith('is ') ? what : `always ${what}`}.`;
    const { rule, route } = trouble;
    byTarget.set(targetName(trouble), {
      code: 'never-stored',
      level: isGuess(source) ? 'warning' : 'error',
      message,
      cure,
      rule,
      route,
    });
  }
  return [...found, ...byTarget.values()].sort((a, b) => a.level.localeCompare(b.level));
}
