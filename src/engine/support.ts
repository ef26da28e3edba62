import type { Problems } from '../events/problems.js';
import { setCacheStatus } from '../http/cache-status.js';
import type { Run } from '../jobs/run.js';
import type { Middleware } from '../request/router.js';
import type { Routes } from '../request/routes.js';
import type { RuleFault } from './check.js';

/** Ends a prefetch before the handler that it must not run. */
export const stop = (run: Run, detail = 'the framework is not supported'): void =>
  run.finish({ kind: 'skipped', reason: 'not-a-target', detail });

/** Turns serving and prefetching off once an adapter has found that one of its patches does not work. */
export class Support {
  /** Set from then on. */
  faults: RuleFault[] | undefined;

  constructor(
    private readonly routes: Routes,
    private readonly problems: Problems,
  ) {}

  refuse(framework: string, fault: string): void {
    if (this.faults) return;
    const message = `This version of ${framework} is not supported: ${fault}. Requests pass through, and nothing is served or prefetched.`;
    const cure = `Update forefetch, or go back to the version of ${framework} that worked.`;
    this.faults = [{ place: framework, rule: '', message: `${message} ${cure}` }];
    this.problems.raise('unsupported', { code: 'unsupported', level: 'error', message, cure });
    // Its routing tables cannot be trusted either.
    this.routes.router &&= {
      framework: this.routes.router.framework,
      layers: () => [],
      patterns: () => [],
      dispatch: (_req, _res, run) => stop(run),
    };
  }

  /** For a trigger or a target. */
  gate(middleware: Middleware): Middleware {
    const { mark } = middleware;
    return {
      mark,
      run: (state, next) => {
        if (!this.faults) return middleware.run(state, next);
        if (state.run) return stop(state.run);
        if (mark.kind === 'target') setCacheStatus(state.rawResponse, 'fwd=bypass');
        next();
      },
    };
  }
}
