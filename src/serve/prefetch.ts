// A target's half in the engine's own request: claim the key, let the handler run, store.
import type { NextFunction } from 'express';
import type { Miss } from '../entries/entries.js';
import { addressOf } from '../entries/key.js';
import { keyPartsOf } from '../entries/key-parts.js';
import type { Outcome, Run } from '../jobs/run.js';
import { bypasses } from './bypass.js';
import { type TargetRequest } from './target-request.js';
import { reportFault } from '../request/faults.js';
import { Fill } from './fill.js';
import { mayFill, subjectOf } from './subject.js';
import { visitOf } from '../request/state.js';
import { sessionChanged } from '../request/session.js';
import { noteStorability } from './live-fill.js';

function outcomeOf(cause: Miss['cause'] | undefined): Outcome {
  if (cause === 'overtaken' || cause === 'invalidated') return { kind: 'dropped', reason: cause };
  return { kind: 'skipped', reason: cause === 'running' ? 'already-running' : 'already-stored' };
}

/** Resolves with an outcome if the handler is not to run. */
async function begin(exchange: TargetRequest, run: Run): Promise<Outcome | undefined> {
  const { context, policy, route, req } = exchange;
  const { settings, keyring, entries } = context;
  const visit = visitOf(req);
  const refused = { kind: 'uncacheable', status: 0, handlerMs: 0 } as const;
  // A guest's new session holds the CSRF secret that a replacer deals with.
  const isGuestPage =
    policy.shared === true && policy.caching?.replacers.length && !run.request.guess;
  if (!isGuestPage && sessionChanged(req)) return { ...refused, reason: 'session-changed' };
  if (!mayFill(req, policy, settings)) return { ...refused, reason: 'credentials' };
  if (policy.caching && bypasses(req, policy.caching)) return { ...refused, reason: 'refused' };

  const subject = subjectOf(req, policy, route, settings);
  if (run.request.traced) run.request.traits = keyPartsOf(keyring, subject);
  const address = addressOf(keyring, subject);
  const { key } = address[0];
  const { fills = false, replaces, renews, triggeredAt } = run.request;
  const lately = fills && context.unstorable.get(key);
  if (lately)
    return { kind: 'dropped', reason: 'paused', detail: `not storable (${lately.reason})` };
  const found = await entries.find(address, {
    intent: 'prefetch',
    startedAt: run.startedAt - settings.replicaLag,
    timeout: policy.timeout,
    // A client with credentials holds the claim only for a moment.
    waits: fills,
    sender: exchange.sender,
    replaces,
    renews,
    triggeredAt,
  });
  if (found.kind !== 'claimed') return outcomeOf(found.kind === 'miss' ? found.cause : undefined);

  const fill = new Fill(exchange, subject.audience.kind, found.filling, (outcome) => {
    if (fills) noteStorability(context, key, outcome);
    run.finish(outcome);
  });
  visit.abandon = run.onFinish = () => fill.abandon();
  if (run.finished) fill.abandon();
  return undefined;
}

export async function produce(exchange: TargetRequest, run: Run, next: NextFunction): Promise<void> {
  const { context, route, req, res } = exchange;
  run.taken = true;
  let outcome: Outcome | undefined;
  try {
    if (!run.finished) outcome = await begin(exchange, run);
  } catch (error) {
    reportFault(context, route, error, req.headers);
    outcome = { kind: 'dropped', reason: 'store-unavailable' };
  }
  if (!outcome && !run.finished) return next();
  // Ended properly, so that middleware which holds something until then lets go of it.
  if (!res.headersSent) res.status(204).end();
  if (outcome) run.finish(outcome);
}
