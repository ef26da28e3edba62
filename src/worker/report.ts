import type { Events, PrefetchEvent } from '../observe/events.js';
import type { Outcome } from './run.js';

/** Emits the event for how a handler's run ended. A run without a rule was a client's own. */
export function reportOutcome(
  events: Events,
  about: Omit<PrefetchEvent, 'reason'>,
  { kind, ...fields }: Outcome,
): void {
  const more = {
    stored: { reason: about.rule === undefined ? 'live' : 'prefetch' },
    failed: { stage: 'dispatch' },
  };
  events.emit(kind, { ...about, ...fields, ...more[kind as keyof typeof more] } as never);
}
