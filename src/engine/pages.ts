// The dashboard and the metrics, as middleware.
import type { Outgoing } from '../http/response.js';
import { createDashboard, type Dashboarded } from '../monitor/dashboard/handler.js';
import { createMetrics } from '../monitor/metrics.js';
import type { Monitor } from '../monitor/monitor.js';
import type { Middleware } from '../request/router.js';
import { noCache } from '../serve/markers.js';

export function dashboard(engine: Dashboarded, options: unknown): Middleware {
  const answer = createDashboard(engine, options);
  return {
    mark: { kind: 'dashboard' },
    run: (state, next) =>
      noCache.run(state, () => {
        state.readOnly = true;
        // The learner passes over a request that has no trigger.
        state.trigger = undefined;
        answer(state).catch(next);
      }),
  };
}

export function metrics(
  monitor: Monitor | undefined,
): Middleware & { answer: (res: Outgoing) => void } {
  const answer = createMetrics(monitor);
  return { mark: { kind: 'metrics' }, run: ({ res }) => answer(res), answer };
}
