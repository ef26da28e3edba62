import { growingLru } from '../config/lru.js';
import type { Keyring } from '../entries/keyring.js';
import { isFromApollo } from '../graphql/results.js';
import { BodyTap } from '../http/body-tap.js';
import { withStatus } from '../http/conditional.js';
import { headerText } from '../http/response.js';
import { pathOf } from '../http/url.js';
import { RateLimit } from '../jobs/rate-limit.js';
import type { EarlyStarts } from '../learning/live/early-starts.js';
import { tokensOf } from '../learning/model/logins.js';
import { toVirtual } from '../learning/model/virtual-url.js';
import { answerOf, isRead, sampleOf } from '../request/sample.js';
import { transportOf } from '../rules/index.js';
import { networkOf } from '../learning/live/network.js';
import { MAX_BODY, valuesOf } from '../learning/model/values.js';
import {
  ASSET_PATH,
  ASSET_TYPE,
  isLearnable,
  LEARNED,
  succeeded,
  WATCHED_METHODS,
} from '../learning/watched.js';
import { callerOf, connectionOf, type Connection } from '../request/caller.js';
import type { Policy } from '../request/policy.js';
import type { RequestState } from '../request/state.js';
import { afterResponse, guarded, type Queueing } from './queueing.js';

export interface LearningParts extends Queueing {
  keyring: Keyring;
  earlyStarts: EarlyStarts;
  settings: { userRate: number; maxSize: number; maxTargets: number };
}

/** The model cannot see the values inside it. A batch of calls without input has `{}`. */
const hasTrpcInput = ({ url, res }: RequestState) =>
  /[?&]input=(?!(%7B%7D|\{\})(&|$))/.test(url) &&
  headerText(res.getHeader('vary')).includes('trpc-accept');

/** Queues a job for each request that a client has had its answer to. */
export class LearningTrigger {
  /** Apart from the rules' allowance, so that learning takes nothing from it. */
  readonly #rate: RateLimit;
  /** Whose credentials they were, for the routes on which no auth runs. */
  readonly #owners = growingLru<string>(20_000);
  readonly #storeIfs = new WeakMap<RequestState, Policy['storeIf']>();

  constructor(private readonly parts: LearningParts) {
    this.#rate = new RateLimit(parts.settings.userRate, 4 * parts.settings.userRate);
  }

  watch(state: RequestState): void {
    const { events, settings, now, isClosed } = this.parts;
    if (
      !state.isClients ||
      !(WATCHED_METHODS.has(state.method) || state.method === 'QUERY') ||
      ASSET_PATH.test(state.url) ||
      isClosed()
    )
      return;
    guarded(events, state, undefined, () => {
      const connection = connectionOf(state);
      const startedAt = now();
      state.trigger = {
        at: startedAt,
        tap: new BodyTap(state, Math.min(MAX_BODY, settings.maxSize)),
      };
      afterResponse(events, state, undefined, () => this.#enqueue(state, connection, startedAt));
    });
    if (state.method === 'GET') this.startEarly(state);
  }

  /** Queues a job for a read that has just begun, if the model knows of requests that need no response. */
  startEarly(state: RequestState): void {
    const { earlyStarts, identity, shares, outbox, events, settings, now } = this.parts;
    if (!earlyStarts.any || !state.trigger || state.learnedEarly !== undefined || !isRead(state))
      return;
    guarded(events, state, undefined, () => {
      const sample = sampleOf(state, undefined);
      const { url } = toVirtual(sample) ?? {};
      if (url === undefined || !earlyStarts.has(pathOf(url))) return;
      const connection = connectionOf(state);
      if (!this.#rate.allows(identity.visitor(state, connection.ip))) return;
      state.learnedEarly = Math.ceil(settings.maxTargets / 2);
      outbox.send({
        ...shares.charge(shares.clientOf(state, connection.ip, LEARNED), 0),
        rule: LEARNED,
        route: undefined,
        triggeredAt: now(),
        queuedAt: now(),
        budget: state.learnedEarly,
        channel: this.parts.channels.of(state, connection, 'learn early'),
        from: state.method === 'GET' ? state.url : undefined,
        caller: callerOf(state, connection, { answered: false, forBody: true }),
        work: { kind: 'early', url, transport: transportOf(sample) },
      });
    });
  }

  noteTarget(state: RequestState, { storeIf }: Policy): void {
    if (storeIf) this.#storeIfs.set(state, storeIf);
  }

  /** False for a read whose prefetch would be wasted, and might spend something, such as a one-time link. */
  #mayPredict(state: RequestState): boolean {
    const { operation, trigger, req, res, reply } = state;
    if (!isRead(state)) return true;
    if (hasTrpcInput(state)) return false;
    if (operation?.unlisted || state.unstorable === 'no-store') return false;
    const [storeIf, sent] = [this.#storeIfs.get(state), trigger?.tap?.body];
    if (!storeIf && !operation?.setsNoStore) return true;
    if (typeof sent !== 'string' && !Buffer.isBuffer(sent)) return true;
    const body = Buffer.from(sent);
    if (operation?.setsNoStore && !isFromApollo(body)) return false;
    if (!storeIf) return true;
    const status = res.statusCode === 304 ? 200 : res.statusCode;
    const wanted: unknown = withStatus(res, status, () => storeIf(req, reply, body));
    // A target refuses an async function, and reports it.
    if (wanted instanceof Promise) wanted.catch(() => undefined);
    return Boolean(wanted);
  }

  #whoSent(state: RequestState, { ip, origin }: Connection) {
    const { identity, keyring } = this.parts;
    const name = (text: string) => keyring.newest.name(`learner ${text}`);
    const credentials = identity.credentials(state);
    const bearer = name(credentials.length > 0 ? JSON.stringify(credentials) : `ip ${ip}`);
    const id = identity.knownUser(state);
    const known = id === undefined ? this.#owners.get(bearer) : name(`user ${id}`);
    if (known && credentials.length > 0) this.#owners.set(bearer, known);
    // Anyone can make up cookies, so without a user a public address says more than they do.
    const network = known ? undefined : networkOf(ip);
    return {
      user: name(`${known ?? bearer} ${origin}`),
      person: network ? name(`ip ${network}`) : (known ?? bearer),
      signedIn: known !== undefined,
    };
  }

  #enqueue(state: RequestState, connection: Connection, startedAt: number): void {
    const { identity, shares, outbox, events, settings, now } = this.parts;
    const { trigger, res, learnedEarly } = state;
    const type = String(res.getHeader('content-type') ?? '');
    if (!trigger || !succeeded(res.statusCode) || ASSET_TYPE.test(type)) return;
    const sample = sampleOf(state, undefined, answerOf(state));
    if (!this.#mayPredict(state)) {
      if (!sample.operation) return;
      // The model learns what follows a mutation, and never predicts one.
      sample.operation = { ...sample.operation, type: 'mutation' };
    }
    const { method, url } = toVirtual(sample) ?? {};
    if (method === undefined || url === undefined || !isLearnable(url)) return;
    const who = this.#whoSent(state, connection);
    if (!this.#rate.allows(who.user)) {
      return events.emit('dropped', { rule: LEARNED, route: undefined, reason: 'user-rate' });
    }
    // A 304 has lost its type, but not the body that the handler made.
    const body = type === '' || /json/i.test(type) ? trigger.tap?.plain : undefined;
    const json =
      (typeof body === 'string' || Buffer.isBuffer(body)) && body.length <= MAX_BODY
        ? body
        : undefined;
    const values = json === undefined ? undefined : valuesOf(json);
    const anonymous = identity.credentials(state).length === 0;
    const tokens = method === 'GET' ? undefined : tokensOf(json, res.getHeaders(), anonymous);
    const { client, overShare } = shares.charge(shares.clientOf(state, connection.ip, LEARNED));
    outbox.send({
      client,
      overShare,
      rule: LEARNED,
      route: undefined,
      triggeredAt: trigger.at,
      queuedAt: now(),
      from: state.method === 'GET' ? state.url : undefined,
      channel: this.parts.channels.of(state, connection, 'learn late'),
      budget: learnedEarly === undefined ? undefined : settings.maxTargets - learnedEarly,
      caller: callerOf(state, connection, { forBody: true }),
      work: {
        kind: 'learn',
        ...who,
        method,
        url,
        values,
        startedAt,
        tokens,
        transport: transportOf(sample),
      },
    });
  }
}
