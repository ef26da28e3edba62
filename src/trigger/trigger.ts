import { BodyTap } from '../http/body-tap.js';
import type { MissWatch } from '../monitor/miss-watch.js';
import type { Tally } from '../monitor/tally.js';
import { callerOf, connectionOf, type Connection } from '../request/caller.js';
import type { Routes } from '../request/routes.js';
import type { RequestState } from '../request/state.js';
import { answerOf, sampleOf } from '../request/sample.js';
import {
  collectFacts,
  earlyShare,
  firing,
  type Phase,
  type Rule,
  type Rulebook,
} from '../rules/index.js';
import { afterResponse, guarded, type Queueing } from './queueing.js';

export interface TriggerParts extends Queueing {
  rules: Rulebook;
  routes: Routes;
  tally: Tally;
  missWatch: MissWatch;
  settings: { maxSize: number; maxTargets: number };
}

/** Turns a response that a rule starts from into a job. */
export class Trigger {
  constructor(private readonly parts: TriggerParts) {}

  /** If a rule matches, queues a job when the response has finished, and one now for early targets. Safe to call twice. */
  arm(state: RequestState): void {
    const { rules, events, settings, now, isClosed } = this.parts;
    if (!state.isClients || state.armed?.includes(this)) return;
    const matched = rules.match(state.method, state.path).map(({ rule }) => rule);
    if (!matched[0] || isClosed()) return;
    const { route } = matched[0];
    guarded(events, state, route, () => {
      const connection = connectionOf(state);
      const readsBody = matched.some((rule) => rule.readsBody);
      const { maxSize, maxTargets } = settings;
      const known = state.trigger?.tap;
      const tap = readsBody ? (known?.widen(maxSize) ?? new BodyTap(state, maxSize)) : known;
      (state.armed ??= []).push(this);
      state.trigger = { at: now(), tap };
      const hasEarly = matched.some(({ firstPhase }) => firstPhase === 'early');
      const spent = hasEarly ? this.#enqueue(state, matched, connection, 'early', maxTargets) : 0;
      afterResponse(events, state, route, () =>
        this.#enqueue(state, matched, connection, 'late', maxTargets - spent),
      );
    });
  }

  /** Returns how much of `allowed` the job may start. */
  #enqueue(
    state: RequestState,
    matched: Rule[],
    connection: Connection,
    phase: Phase,
    allowed: number,
  ): number {
    const { identity, shares, outbox, routes, tally, missWatch, settings, now } = this.parts;
    const isEarly = phase === 'early';
    const route = state.route ?? routes.firstRoute(state.method, state.path);
    const sample = sampleOf(state, route, isEarly ? undefined : answerOf(state));
    const rules = firing(matched, sample, phase);
    if (!rules[0] || !state.trigger) return 0;
    for (const rule of rules.filter(({ firstPhase }) => firstPhase === phase)) {
      tally.row({ rule: rule.id, route: rule.route }).add('triggers');
    }
    const about = { rule: rules[0].id, route: rules[0].route };
    if (!outbox.admits(identity.visitor(state, connection.ip), about)) return 0;
    missWatch.saw(identity.client(state, connection.ip));

    const ofOperation = matched.filter(
      ({ operation }) => operation === undefined || operation === sample.operation?.name,
    );
    const budget = isEarly ? earlyShare(ofOperation, allowed) : allowed;
    const forBody = rules.some(({ targets }) =>
      targets.some((one) => one.method ?? one.operation ?? one.follow),
    );
    const named = rules.map(({ id, fingerprint }): [string, string] => [id, fingerprint]);
    const { client, overShare } = shares.charge(shares.clientOf(state, connection.ip, about.rule));
    outbox.send({
      client,
      overShare,
      rule: about.rule,
      route: about.route,
      triggeredAt: state.trigger.at,
      queuedAt: now(),
      from: forBody && state.method === 'GET' ? state.url : undefined,
      channel: this.parts.channels.of(state, connection, `rules ${phase}`),
      budget: budget < settings.maxTargets ? budget : undefined,
      caller: callerOf(state, connection, { answered: !isEarly, forBody }),
      work: { kind: 'rules', rules: named, facts: collectFacts(rules, sample, phase), phase },
    });
    return budget;
  }
}
