import { Controller, Get } from '@nestjs/common';
import { ForefetchModule, ForefetchService, Trigger } from 'forefetch/nest';
import { expect } from 'vitest';
import {
  adapterFor,
  controller,
  createApp,
  moduleOf,
  serve,
} from '../../support/frameworks/nest-app.js';
import { rule, startSite } from '../../support/site.js';

/** A controller with one method, for `GET /b`. Its last part is the method. */
export const routeB = (...parts) => controller([Controller()], { b: [Get('b'), ...parts] });

/**
 * A Nest app whose `/a` prefetches `/b`. `parts()` gives the root module's metadata and, as
 * `configure`, its middleware; `main(app)` does what main.ts would. `complaints` has Nest's log.
 */
export async function startNest(setup, parts, { main, create, ...options } = {}) {
  const complaints = [];
  const note = (message) => complaints.push(message);
  const logger = { log() {}, warn: note, error: note };

  async function start(_, given) {
    const {
      configure,
      controllers,
      imports = [ForefetchModule.forRoot(given)],
      ...rest
    } = parts(given);
    const first = controller([Controller()], { a: [Get('a'), Trigger(), () => ({})] });
    class Root {
      configure(consumer) {
        configure?.(consumer);
      }
    }
    const root = moduleOf({ imports, controllers: [first, ...controllers], ...rest }, Root);
    const app = await (create ?? createApp)(root, await adapterFor(setup), { logger });
    main?.(app);
    return { ...(await serve(app)), prefetch: app.get(ForefetchService) };
  }
  const site = await startSite({ ...setup, start }, { rules: rule('/a', '/b'), ...options });
  /** Prefetches `/b`, and gives the hit. */
  async function hit(headers) {
    await site.trigger('/a', headers);
    const response = await site.get('/b', headers);
    expect(response.outcome).toBe('hit');
    return response;
  }
  return { ...site, hit, complaints };
}
