import { AsyncResource } from 'node:async_hooks';
import type { Settings } from '../config/settings.js';
import { pathOf } from '../http/url.js';
import type { Caller } from '../jobs/job.js';
import type { Errand, Host, PrefetchRequest } from '../jobs/run.js';
import { within } from '../track/scope.js';
import { dispatch } from './dispatch.js';
import { headersFor } from './headers.js';
import type { QuotaGuard } from './quota.js';
import type { RotationGuard } from './rotation.js';

/** It runs middleware alone, so it is either quick or of no use. */
const TIMEOUT_MS = 3000;

export interface ErrandsParts {
  settings: Settings;
  host: Host;
  rotation: RotationGuard;
  quota: QuotaGuard;
  now: () => number;
}

/** Runs errands in this process, worker or not. They take no slot, since no handler runs. */
export class Errands {
  // Otherwise an errand would inherit the AsyncLocalStorage of the request that asked for it.
  readonly #context = new AsyncResource('forefetch');

  constructor(private readonly parts: ErrandsParts) {}

  /** Resolves with the route and the bytes of its response, unless `url` is no target or may not be asked for. */
  async run(
    errand: Errand,
    url: string,
    caller: Caller,
  ): Promise<{ route: string; bytes: Buffer } | undefined> {
    const { settings, host, rotation, quota, now } = this.parts;
    let destination = host.destinationOf('GET', pathOf(url));
    if (typeof destination === 'string' && host.refresh) {
      await host.refresh();
      destination = host.destinationOf('GET', pathOf(url));
    }
    if (typeof destination === 'string') return undefined;
    const isPreflight = errand.kind === 'preflight';
    const request: PrefetchRequest = {
      errand,
      rule: '',
      method: isPreflight ? 'OPTIONS' : 'GET',
      url,
      caller,
      triggeredAt: undefined,
      queuedAt: now(),
      expiresAt: now() + TIMEOUT_MS,
    };
    // A use stands for a request of the page's own, and so is not marked as a prefetch.
    const headers =
      errand.kind === 'use' ? caller.headers : headersFor(request, { isPublic: false }, settings);
    const sent = { headers, ip: caller.ip };
    if (!rotation.allows(headers) || !quota.allows(sent)) return undefined;
    const { route } = destination;
    const way = {
      ...destination,
      timeout: TIMEOUT_MS,
      traces: isPreflight ? undefined : destination.traces,
    };
    const running = this.#context.runInAsyncScope(() =>
      within(undefined, () => dispatch(host, request, headers, way, now())),
    );
    const { kind } = await running.outcome;
    const response = running.responseHeaders();
    if (!running.changedSession()) rotation.check(headers, response, route);
    quota.check(sent, response, running.quota(), route);
    return kind === 'uncacheable' ? { route, bytes: running.written() } : undefined;
  }

  close(): void {
    this.#context.emitDestroy();
  }
}
