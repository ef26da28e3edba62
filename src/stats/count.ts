import type { Events, PrefetchEvent, Served, Timed } from '../observe/events.js';
import type { Tally } from './tally.js';

/** Turns events into counts. */
export function countEvents(events: Events, tally: Tally): void {
  const ran = (event: PrefetchEvent & Partial<Timed>) => {
    if (event.rule === undefined || !event.handlerMs) return;
    const row = tally.row(event);
    row.add('prefetches');
    row.add('handlerMs', event.handlerMs);
  };
  for (const name of ['stored', 'uncacheable', 'dropped', 'failed'] as const) events.on(name, ran);

  const served = (event: PrefetchEvent & Served) => {
    const row = tally.row(event);
    row.add('savedMs', event.savedMs);
    if (!event.first || event.rule === undefined) return;
    row.add('used');
    row.add('usedMs', event.handlerMs);
  };
  events.on('hit', served);
  events.on('joined', served);
}
