import type { Request, Response } from 'express';
import { LRUCache } from 'lru-cache';
import { canonicalUrl } from '../http/url.js';
import { LEARNED } from '../learning/live/learner.js';
import { networkOf } from '../learning/live/network.js';
import { isLearnable } from '../learning/model/predictor.js';
import { MAX_BODY, valuesOf } from '../learning/model/values.js';
import { ASSET_PATH, ASSET_TYPE, succeeded, WATCHED_METHODS } from '../learning/watched.js';
import { RateLimit } from '../jobs/rate-limit.js';
import { BodyTap } from '../http/body-tap.js';
import { callerOf, connectionOf, type Connection } from '../request/caller.js';
import type { Context } from '../middleware/context.js';
import { reportFault } from '../request/faults.js';
import { credentialsIn, knownUser } from '../serve/subject.js';
import { visitOf } from '../request/state.js';
import { unwatched } from '../request/request-watch.js';

/** Queues a job for each request that a client has had its answer to. */
export function createWatcher(context: Context): (req: Request, res: Response) => void {
  const { settings, keyring, store, outbox } = context;
  // Apart from the rules' allowance, so that learning takes nothing from it.
  const rate = new RateLimit(settings.userRate, 4 * settings.userRate);
  /** Whose credentials they were, for the routes on which no auth runs. */
  const owners = new LRUCache<string, string>({ max: 20_000 });

  function whoSent(req: Request, { ip, origin }: Connection) {
    const name = (text: string) => keyring.newest.name(`learner ${text}`);
    const credentials = credentialsIn(req, settings);
    const bearer = name(credentials.length > 0 ? JSON.stringify(credentials) : `ip ${ip}`);
    const id = knownUser(req, settings);
    const known = id === undefined ? owners.get(bearer) : name(`user ${id}`);
    if (known && credentials.length > 0) owners.set(bearer, known);
    // Anyone can make up cookies, so without a user a public address says more than they do.
    const network = known ? undefined : networkOf(ip);
    return {
      user: name(`${known ?? bearer} ${origin}`),
      person: network ? name(`ip ${network}`) : (known ?? bearer),
      signedIn: known !== undefined,
    };
  }

  function enqueue(req: Request, res: Response, connection: Connection): void {
    const { trigger } = visitOf(req);
    const type = String(res.getHeader('content-type') ?? '');
    const url = canonicalUrl(req.originalUrl);
    if (!trigger || !succeeded(res.statusCode) || ASSET_TYPE.test(type)) return;
    if (!isLearnable(url)) return;
    const who = whoSent(req, connection);
    if (!rate.allows(who.user)) {
      return context.events.emit('dropped', {
        rule: LEARNED,
        route: undefined,
        reason: 'user-rate',
      });
    }
    // A 304 has lost its type, but not the body that the handler made.
    const body = type === '' || /json/i.test(type) ? trigger.tap?.body : undefined;
    const values = typeof body === 'string' || Buffer.isBuffer(body) ? valuesOf(body) : undefined;
    outbox.send({
      rule: LEARNED,
      route: undefined,
      triggeredAt: trigger.at,
      queuedAt: store.now(),
      caller: callerOf(req, connection, res),
      work: { kind: 'learn', ...who, method: req.method, url, values },
    });
  }

  const guarded = (act: () => void) => {
    try {
      act();
    } catch (error) {
      reportFault(context, undefined, error);
    }
  };

  return (req, res) => {
    if (!WATCHED_METHODS.has(req.method) || ASSET_PATH.test(req.originalUrl) || context.closed)
      return;
    const visit = visitOf(req);
    if (visit.run) return;
    guarded(() => {
      const connection = unwatched(req, () => connectionOf(req));
      const tap = new BodyTap(res, Math.min(MAX_BODY, settings.maxSize));
      visit.trigger = { at: store.now(), tap };
      res.once('finish', () => guarded(() => enqueue(req, res, connection)));
    });
  };
}
