// Real middleware, for any framework: each is Express's, and its `plugin` adds Fastify's equal.
import expressCompression from 'compression';
import cookieParser from 'cookie-parser';
import expressCors from 'cors';
import { rateLimit } from 'express-rate-limit';
import expressSession from 'express-session';
import helmet from 'helmet';
import morgan from 'morgan';
import pinoHttp from 'pino-http';
import { SECRET } from './secret.js';

const nowhere = { write: () => undefined };

const either = (middleware, plugin) => Object.assign(middleware, { plugin });
const registering = (name, options) => (app) => app.register(import(name), options);
const onNode = (middleware) =>
  either(middleware, (app) =>
    app.addHook('onRequest', ({ raw }, reply, done) => middleware(raw, reply.raw, done)),
  );

export const compression = (options) =>
  either(expressCompression(options), registering('@fastify/compress', options));

export const cors = (options) =>
  either(expressCors(options), registering('@fastify/cors', options));

export const cookies = () =>
  either(cookieParser(SECRET), registering('@fastify/cookie', { secret: SECRET }));

export function session({ cookie, ...given } = {}) {
  const options = { secret: SECRET, saveUninitialized: false, rolling: false, ...given };
  return either(expressSession({ resave: false, cookie, ...options }), (app) =>
    cookies()
      .plugin(app)
      .register(import('@fastify/session'), { cookie: { secure: false, ...cookie }, ...options }),
  );
}

/** Its checks of the configuration look for an Express app. */
export const limiter = (options) => rateLimit({ validate: false, ...options });

/** What stands at the top of most apps. */
export const usualMiddleware = () => [
  onNode(pinoHttp({}, nowhere)),
  onNode(morgan('combined', { stream: nowhere })),
  onNode(helmet({ contentSecurityPolicy: false })),
  cors({ origin: true }),
  compression(),
  limiter({ limit: 10_000 }),
];
