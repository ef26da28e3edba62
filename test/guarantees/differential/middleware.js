import compression from 'compression';
import flash from 'connect-flash';
import cookieParser from 'cookie-parser';
import cors from 'cors';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import helmet from 'helmet';
import methodOverride from 'method-override';
import morgan from 'morgan';
import { pinoHttp } from 'pino-http';
import qs from 'qs';
import { SECRET } from '../../support/site.js';

const nowhere = { write: () => true };
const methods = ['GET', 'POST'];

const step = (work) => (req, res, next) => {
  work(req, res);
  next();
};
const guard = (allows) => (req, res, next) => (allows(req) ? next() : res.sendStatus(401));

export const SETTINGS = {
  strictRouting: ['strict routing', true],
  caseSensitiveRouting: ['case sensitive routing', true],
  nestedQuery: ['query parser', 'extended'],
  commaQuery: ['query parser', (text) => qs.parse(text, { comma: true })],
  trustProxy: ['trust proxy', 'loopback'],
  noEtag: ['etag', false],
  prettyJson: ['json spaces', 2],
};

/** Each is made from `{ state, sessions, isPrefetch }`. */
export const MIDDLEWARE = {
  cors: () => cors({ origin: ['https://a.test'], credentials: true }),
  helmet: () => helmet(),
  compression: () => compression(),
  cookies: () => cookieParser(SECRET),
  session: ({ sessions: store }) =>
    session({ store, secret: SECRET, resave: false, saveUninitialized: false }),
  pino: () => pinoHttp({}, nowhere),
  morgan: () => morgan('combined', { stream: nowhere }),
  methodOverride: () => [
    methodOverride('_method', { methods }),
    methodOverride('X-HTTP-Method-Override', { methods }),
  ],
  rateLimit: ({ isPrefetch }) =>
    rateLimit({ windowMs: 3_600_000, limit: 60, skip: isPrefetch, validate: false }),
  company: () => step((req, res) => (res.locals.company = req.get('X-Company-Id'))),
  requestId: () => step((req, res) => res.set('X-Request-Id', req.get('X-Request-Id') ?? 'none')),
  flash: () => [
    flash(),
    step((req, res) => {
      // The trigger leaves the messages, so that a prefetch meets them too.
      if (req.path !== '/home' && req.session.flash?.info) res.locals.messages = req.flash('info');
    }),
  ],
  auth:
    ({ state }) =>
    (req, res, next) => {
      const token = req.headers.authorization?.replace('Bearer ', '');
      if (state.isRevoked(token)) return res.sendStatus(401);
      if (token) req.user = { id: token.split('.')[0] };
      next();
    },
  loginRedirect: () => (req, res, next) => (req.user ? next() : res.redirect('/login')),
  flushHeaders: () => step((req) => req.res.flushHeaders()),
  bearerGuard: () => guard((req) => req.user),
  userGuard: () => guard((req) => 'user' in req),
};
