import { BodyTap } from '../http/body-tap.js';
import { isFixedAt } from '../http/route-pattern.js';
import type { MissWatch } from '../monitor/miss-watch.js';
import type { Tally } from '../monitor/tally.js';
import { callerOf, connectionOf, type Connection } from '../request/caller.js';
import type { Routes } from '../request/routes.js';
import type { RequestState } from '../request/state.js';
import { collectFacts, type Rule, type Rulebook } from '../rules/index.js';
import { afterResponse, guarded, type Queueing } from './queueing.js';

export interface TriggerParts extends Queueing {
  rules: Rulebook;
  routes: Routes;
  tally: Tally;
  missWatch: MissWatch;
  settings: { maxSize: number };
}

/** `/articles/:slug` fits the URL of the app's own `/articles/feed`, but does not name that route. */
const names = ({ pattern }: Rule, route: string | undefined) =>
  route === undefined || !pattern.parameterSegments.some((index) => isFixedAt(route, index));

/** Turns a response that a rule starts from into a job. */
export class Trigger {
  constructor(private readonly parts: TriggerParts) {}

  /** If a rule matches, queues a job when the response has finished. Safe to call twice. */
  arm(state: RequestState): void {
    const { rules, events, settings, now, isClosed } = this.parts;
    if (state.run || state.armed?.includes(this)) return;
    const matched = rules.match(state.method, state.path).map(({ rule }) => rule);
    if (!matched[0] || isClosed()) return;
    const { route } = matched[0];
    guarded(events, state, route, () => {
      const connection = connectionOf(state);
      const readsBody = matched.some((rule) => rule.readsBody);
      const tap = readsBody ? new BodyTap(state, settings.maxSize) : state.trigger?.tap;
      (state.armed ??= []).push(this);
      state.trigger = { at: now(), tap };
      afterResponse(events, state, route, () => this.#enqueue(state, matched, connection));
    });
  }

  #enqueue(state: RequestState, matched: Rule[], connection: Connection): void {
    const { identity, outbox, routes, tally, missWatch, now } = this.parts;
    const { req, res, trigger, method, url } = state;
    const route = state.route ?? routes.firstRoute(method, state.path);
    const rules = matched.filter((rule) => rule.firesOn(res.statusCode) && names(rule, route));
    if (!rules[0] || !trigger) return;
    for (const { id, route } of rules) tally.row({ rule: id, route }).add('triggers');
    const about = { rule: rules[0].id, route: rules[0].route };
    if (!outbox.admits(identity.visitor(state, connection.ip), about)) return;
    missWatch.saw(identity.client(state, connection.ip));

    const facts = collectFacts(rules, {
      method,
      url,
      status: res.statusCode,
      headers: req.headers,
      requestBody: req.body,
      responseHeader: (name) => res.getHeader(name),
      responseHeaders: () => res.getHeaders(),
      body: trigger.tap?.body ?? { unavailable: 'no-body' },
    });
    outbox.send({
      rule: about.rule,
      route: about.route,
      triggeredAt: trigger.at,
      queuedAt: now(),
      caller: callerOf(state, connection),
      work: { kind: 'rules', rules: rules.map(({ id, fingerprint }) => [id, fingerprint]), facts },
    });
  }
}
