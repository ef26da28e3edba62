import type { Events, PrefetchEvent } from '../events/events.js';
import type { Outcome } from './run.js';

/** Emits the event for how a handler's run ended. A run without a rule was a client's own. */
export function reportOutcome(
  events: Events,
  about: Omit<PrefetchEvent, 'reason'>,
  outcome: Outcome,
): void {
  const event: Record<string, unknown> = Object.assign({}, about);
  for (const name in outcome) if (name !== 'kind') event[name] = outcome[name as keyof Outcome];
  if (outcome.kind === 'stored') event.reason = about.rule === undefined ? 'live' : 'prefetch';
  if (outcome.kind === 'failed') event.stage = 'dispatch';
  events.emit(outcome.kind, event as never);
}
