import type { Events, PrefetchEvent, Served, Timed } from '../events/events.js';
import type { History } from './history.js';
import type { Row, Tally } from './tally.js';

/** The counters that are kept by reason are named `<event> <reason>`. */
const BY_REASON = ['miss', 'dropped', 'skipped', 'uncacheable', 'failed', 'invalidated'] as const;

/** Such a job is for several rules, or for one that only the worker knows. Each is counted where it fires. */
const COUNTED_BY_RULE = new Set(['rules', 'learn', 'early']);

/** Turns events into counts. */
export function countEvents(events: Events, tally: Tally, history: History, shadow: boolean): void {
  tally.pairWith(history);
  for (const name of BY_REASON) {
    const counters: Record<string, string> = {};
    events.on(name, (event) =>
      tally.row(event).add((counters[event.reason] ??= `${name} ${event.reason}`)),
    );
  }
  events.on(
    'queued',
    (event) => !COUNTED_BY_RULE.has(event.reason) && tally.row(event).add('triggers'),
  );

  const ran = (event: PrefetchEvent & Partial<Timed>) => {
    if (event.rule === undefined || !event.handlerMs) return undefined;
    const row = tally.row(event);
    row.add('prefetches');
    row.add('handlerMs', event.handlerMs);
    return row;
  };
  events.on('stored', (event) => {
    const row = ran(event);
    if (row) history.expect(row.name, 1, event);
  });
  for (const name of ['uncacheable', 'dropped', 'failed'] as const) {
    events.on(name, (event) => ran(event) && history.wasted(event.handlerMs ?? 0));
  }

  const used = (row: Row, event: PrefetchEvent & Served) => {
    if (!event.first || event.rule === undefined) return false;
    row.add('used');
    row.add('usedMs', event.handlerMs);
    history.expect(row.name, -1, event);
    return true;
  };
  const served = (counter: string) => (event: PrefetchEvent & Served) => {
    const row = tally.row(event);
    row.add(counter);
    row.add('savedMs', event.savedMs);
    if (event.savedQueries) row.add('queriesSaved', event.savedQueries);
    history.saved(event.savedMs);
    used(row, event);
  };
  events.on('hit', served('hits'));
  events.on('joined', served('joins'));

  // No hit, but a use: the governor is to judge a prefetch as it would if entries were served.
  events.on('withheld', (event) => {
    const row = tally.row(event);
    row.add('withheld');
    row.add('withheldMs', event.savedMs);
    if (event.savedQueries) row.add('queriesWithheld', event.savedQueries);
    if (used(row, event)) row.add('withheldUsed');
  });
  if (shadow) events.on('miss', (event) => tally.row(event).add('shadowMisses'));
}
