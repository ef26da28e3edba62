// For the `forefetch` command: from what a user's module exports to the engine that is attached to it.
import { internalsOf, type Internals } from '../engine/internals.js';

interface App {
  /** Nest's. */
  getHttpAdapter?: () => { getInstance(): object };
  init?: () => Promise<unknown>;
  /** Fastify's. */
  routing?: unknown;
  ready?: () => PromiseLike<unknown>;
}

/** Lets an app add its routes, as it would before it listens. Undefined if `value` is no such app. */
export async function openApp(value: object): Promise<Internals | undefined> {
  let app = value as App;
  if ('getHttpAdapter' in app) {
    await app.init?.();
    app = app.getHttpAdapter?.().getInstance() ?? {};
  }
  if ('routing' in app) await app.ready?.();
  const found = internalsOf(app);
  // An engine that is exported by default has no app to speak for.
  return found?.prefetch === app ? undefined : found;
}
