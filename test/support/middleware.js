import compression from 'compression';
import cors from 'cors';
import { rateLimit } from 'express-rate-limit';
import helmet from 'helmet';
import morgan from 'morgan';
import pinoHttp from 'pino-http';

const nowhere = { write: () => undefined };

/** What stands at the top of most apps. */
export const usualMiddleware = () => [
  pinoHttp({}, nowhere),
  morgan('combined', { stream: nowhere }),
  helmet({ contentSecurityPolicy: false }),
  cors({ origin: true }),
  compression(),
  rateLimit({ limit: 10_000 }),
];
