import { AsyncResource } from 'node:async_hooks';
import { hash } from 'node:crypto';
import { pathOf } from '../http/url.js';
import type { Settings } from '../config/settings.js';
import { until } from '../config/timing.js';
import type { Events } from '../events/events.js';
import { traced } from '../events/tracing.js';
import { isHint } from '../jobs/job.js';
import { within } from '../track/scope.js';
import type { WritingRoutes } from '../track/writing-routes.js';
import { dispatch, type Dispatch } from './dispatch.js';
import { headersFor } from './headers.js';
import type { ClientLoad } from './limit/client-load.js';
import { Pauses } from './pauses.js';
import { reportOutcome } from '../jobs/report.js';
import type { Destination, Host, Outcome, PrefetchRequest } from '../jobs/run.js';
import type { QuotaGuard } from './quota.js';
import { Slots } from './slots.js';
import type { RotationGuard } from './rotation.js';
import type { Governor } from './governor/governor.js';

const COUNTED = 'a rate limiter counts this user’s prefetches';
const ROTATES = 'the app replaces one of its credentials on each request';
const WRITES = 'its route writes to the database';
/** How often a prefetch waits for replicas, if writes keep coming. */
export const MAX_LAG_WAITS = 3;

/** Refreshes, and the jobs of an earlier release, name no client. */
const clientOf = ({ client, caller: { headers, ip } }: PrefetchRequest) =>
  client ?? hash('sha1', String(headers.authorization ?? headers.cookie ?? ip));

export interface PrefetcherParts {
  settings: Settings;
  events: Events;
  host: Host;
  governor: Governor;
  rotation: RotationGuard;
  quota: QuotaGuard;
  now(): number;
  isClosed(): boolean;
  clients: ClientLoad;
  writingRoutes: WritingRoutes | undefined;
}

/** Decides whether and when a target request runs, runs it, and reports how it went. */
export class Prefetcher {
  readonly slots: Slots;
  onRoom: (() => void) | undefined;
  readonly #pauses = new Pauses();
  readonly #running = new Set<Dispatch>();
  // Otherwise a prefetch would inherit the AsyncLocalStorage of whichever request woke the worker.
  readonly #context = new AsyncResource('forefetch');
  #lagging = 0;
  #aborted = false;

  constructor(private readonly parts: PrefetcherParts) {
    this.slots = new Slots(
      parts.settings.concurrency,
      parts.clients,
      () => parts.now(),
      () => this.onRoom?.(),
    );
  }

  /** Never rejects. */
  async run(request: PrefetchRequest): Promise<Outcome> {
    const { host } = this.parts;
    const [method, path] = [request.method ?? 'GET', pathOf(request.url)];
    let destination = host.destinationOf(method, path);
    if (typeof destination === 'string' && host.refresh) {
      await host.refresh();
      destination = host.destinationOf(method, path);
    }
    if (typeof destination === 'string') {
      const outcome = { kind: 'skipped', reason: 'not-a-target', detail: destination } as const;
      return this.#report(request, request.route, outcome);
    }
    const { governor, writingRoutes } = this.parts;
    const { route } = destination;
    if (writingRoutes && (await writingRoutes.has(route)))
      return this.#report(request, route, { kind: 'dropped', reason: 'paused', detail: WRITES });
    const reason = governor.refusal(request, route);
    if (reason) return this.#report(request, route, { kind: 'dropped', reason });
    const attempt = (joined: () => void) => {
      request.onJoined = joined;
      return this.#attempt(request, destination);
    };
    const inSlot = () => this.slots.run(governor.worth(request, route), request.expiresAt, attempt);
    let outcome = await inSlot();
    for (
      let waits = 0;
      waits < MAX_LAG_WAITS && !request.chained && this.#isTooSoon(outcome);
      waits++
    ) {
      await this.#waitForReplicas(request);
      outcome = await inSlot();
    }
    governor.ran(request, route, outcome);
    return this.#report(request, route, outcome);
  }

  /** Resolves when no prefetch is running or waiting for a slot. */
  quiet(): Promise<void> {
    return until(() => this.slots.load + this.#lagging === 0);
  }

  abort(): void {
    this.#aborted = true;
    this.slots.giveUp();
    for (const running of this.#running) running.abort();
  }

  /** Call once it is quiet. */
  close(): void {
    this.slots.limiter.close();
    this.#context.emitDestroy();
  }

  /** Its handler did not run, since the replicas may lack a recent write. */
  #isTooSoon(outcome: Outcome): boolean {
    const refused = outcome.kind === 'dropped' && outcome.reason === 'invalidated';
    return refused && outcome.handlerMs === undefined && this.parts.settings.replicaLag > 0;
  }

  /** Outside any slot. All of the request is run again, since its auth has read a replica too. */
  async #waitForReplicas(request: PrefetchRequest): Promise<void> {
    const { replicaLag } = this.parts.settings;
    const due = this.parts.now() + replicaLag;
    request.expiresAt += replicaLag;
    this.#lagging += 1;
    await until(() => this.#aborted || this.parts.now() > due, Math.min(50, replicaLag / 10));
    this.#lagging -= 1;
  }

  async #attempt(request: PrefetchRequest, destination: Destination): Promise<Outcome> {
    const { settings, host, rotation, quota } = this.parts;
    const { limiter, size } = this.slots;
    if (this.#aborted || (request.chained && this.parts.isClosed()))
      return { kind: 'dropped', reason: 'closing' };
    if (this.parts.now() >= request.expiresAt)
      return { kind: 'dropped', reason: limiter.room < size ? 'busy' : 'deadline' };
    // Someone has asked for these by name, and is owed each one's own outcome.
    const owed = request.awaited === true || request.named === true;
    if (!owed && !this.#pauses.allows(destination.route, clientOf(request), isHint(request.rule)))
      return { kind: 'dropped', reason: 'paused' };

    const headers = headersFor(request, destination, settings);
    if (!rotation.allows(headers)) return { kind: 'dropped', reason: 'paused', detail: ROTATES };
    const sent = { headers, ip: request.caller.ip };
    if (!owed && !quota.allows(sent)) return { kind: 'dropped', reason: 'paused', detail: COUNTED };
    const { route } = destination;
    request.onRunning?.();
    const timed = limiter.time(route);
    const running = this.#context.runInAsyncScope(() =>
      traced({ rule: request.rule, route, link: request.caller.trace }, () =>
        within(undefined, () => dispatch(host, request, headers, destination, this.parts.now())),
      ),
    );
    this.#running.add(running);
    const outcome = await running.outcome;
    this.#running.delete(running);
    timed(outcome.kind === 'stored');
    const response = running.responseHeaders();
    if (!running.changedSession()) rotation.check(headers, response, route);
    if (!owed) quota.check(sent, response, running.quota(), route);
    return outcome;
  }

  #report(request: PrefetchRequest, route: string | undefined, outcome: Outcome): Outcome {
    const { events } = this.parts;
    const { kind } = outcome;
    const about = {
      rule: request.rule,
      target: request.target,
      item: request.item,
      overShare: request.overShare,
      chained: request.chained,
      route,
      path: pathOf(request.url),
    };
    reportOutcome(events, about, outcome);

    const status = kind === 'uncacheable' ? outcome.status : 0;
    if (status >= 500) {
      const detail = outcome.detail ?? `answered ${status}`;
      events.emit('failed', { ...about, stage: 'dispatch', reason: 'error', detail });
    }
    if (route === undefined) return outcome;
    if (kind === 'failed' || status >= 500) {
      const paused = this.#pauses.failed(route, clientOf(request), isHint(request.rule));
      if (paused) {
        const whose = paused === 'route' ? 'its' : 'one client’s';
        const detail = `${whose} prefetches keep failing, so they are paused until a probe succeeds`;
        events.emit('failed', { ...about, stage: 'dispatch', reason: 'paused', detail });
      }
    } else if (kind === 'stored' || (status >= 200 && status < 400))
      this.#pauses.succeeded(route, clientOf(request));
    return outcome;
  }
}
