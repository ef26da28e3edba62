// For the `forefetch` command. A module that starts a server, as Nest's main.ts does, need export
// nothing: its app is complete when it calls listen(), and is taken there. No framework is loaded.
import { subscribe } from 'node:diagnostics_channel';
import { Server } from 'node:net';
import { internalsOf, type Internals } from '../engine/internals.js';
import { wrap } from '../http/wrap.js';

export interface Listening {
  /** The engine of the first attached app that calls listen(). */
  attached: Promise<Internals>;
  /** Resolves once an app without an engine has called listen(). That one does listen. */
  unattached: Promise<void>;
}

/** From now on an attached app opens no port, and what waits for it to listen never runs. */
export function catchListen(): Listening {
  const fastifyApps = new WeakMap<Server, object>();
  subscribe('fastify.initialization', (message) => {
    const { fastify } = message as { fastify: { server: Server } };
    fastifyApps.set(fastify.server, fastify);
  });
  // An Express app is its server's request listener.
  const appOf = (server: Server) =>
    fastifyApps.get(server) ?? server.listeners('request').find((one) => 'handle' in one);

  let onAttached: (engine: Internals) => void;
  let onUnattached: () => void;
  wrap(
    Server.prototype,
    'listen',
    (listen) =>
      function (this: unknown, ...args) {
        const app = appOf(this as Server);
        const engine = internalsOf(app);
        if (engine) onAttached(engine);
        else if (app) onUnattached();
        return engine ? this : listen.apply(this, args);
      },
  );
  return {
    attached: new Promise((resolve) => (onAttached = resolve)),
    unattached: new Promise((resolve) => (onUnattached = resolve)),
  };
}
