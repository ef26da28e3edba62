import type { Request, RequestHandler, Response } from 'express';
import { pathOf } from '../http/url.js';
import { collectFacts, type Rule } from '../rules/index.js';
import { BodyTap } from '../http/body-tap.js';
import { callerOf, clientOf, connectionOf, visitorOf, type Connection } from '../request/caller.js';
import type { Context } from '../middleware/context.js';
import { reportFault } from '../request/faults.js';
import { marked } from '../request/marks.js';
import { peekVisit, visitOf } from '../request/state.js';
import { unwatched } from '../request/request-watch.js';

export function createTrigger(context: Context): RequestHandler {
  return marked({ kind: 'trigger' }, function forefetchTrigger(req, res, next) {
    armTrigger(context, req, res);
    next();
  });
}

/** If a rule matches, queues a job when the response has finished. Safe to call twice. */
export function armTrigger(context: Context, req: Request, res: Response): void {
  const known = peekVisit(req);
  if (known?.run ?? known?.armed) return;
  const matches = context.rules.match(req.method, pathOf(req.originalUrl));
  if (matches.length === 0 || context.closed) return;

  const rules = matches.map(({ rule }) => rule);
  try {
    const readsBody = rules.some((rule) => rule.readsBody);
    const connection = unwatched(req, () => connectionOf(req));
    const visit = visitOf(req);
    const { maxSize } = context.settings;
    const tap = readsBody ? new BodyTap(res, maxSize) : visit.trigger?.tap;
    visit.armed = true;
    visit.trigger = { at: context.store.now(), tap };
    res.once('finish', () => {
      try {
        unwatched(req, () => enqueue(context, req, res, rules, connection));
      } catch (error) {
        reportFault(context, rules[0]?.route, error);
      }
    });
  } catch (error) {
    reportFault(context, rules[0]?.route, error);
  }
}

function enqueue(
  context: Context,
  req: Request,
  res: Response,
  matched: Rule[],
  connection: Connection,
): void {
  const rules = matched.filter((rule) => rule.firesOn(res.statusCode));
  const { trigger } = visitOf(req);
  if (!rules[0] || !trigger) return;
  for (const { id, route } of rules) context.tally.row({ rule: id, route }).add('triggers');
  const about = { rule: rules[0].id, route: rules[0].route };
  if (!context.outbox.admits(visitorOf(context, req, connection.ip), about)) return;

  context.misses.saw(clientOf(req, context.settings, connection.ip));
  const facts = collectFacts(rules, {
    method: req.method,
    url: req.originalUrl,
    status: res.statusCode,
    headers: req.headers,
    requestBody: req.body as unknown,
    responseHeader: (name) => res.getHeader(name),
    responseHeaders: () => res.getHeaders(),
    body: trigger.tap?.body ?? { unavailable: 'no-body' },
  });
  context.outbox.send({
    rule: about.rule,
    route: about.route,
    triggeredAt: trigger.at,
    queuedAt: context.store.now(),
    caller: callerOf(req, connection, res),
    work: { kind: 'rules', rules: rules.map(({ id, fingerprint }) => [id, fingerprint]), facts },
  });
}
