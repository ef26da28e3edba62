import type { IncomingHttpHeaders } from 'node:http';
import type { Request } from 'express';
import type { Run } from '../jobs/run.js';
import type { BodyTap } from '../http/body-tap.js';
import type { RequestWatch } from './request-watch.js';

/** What the engine's middleware tell each other about one request. */
export interface Visit {
  /** Set for the engine's own requests, and by nothing that a client can send. */
  run?: Run;
  /** Set once a session has been seen: its content then, and whether a prefetch tried to end it. */
  session?: { loaded: string | undefined; destroyed: boolean };
  /** Set if the response may be stored. */
  watch?: RequestWatch;
  /** In a prefetch: a target was passed that covers whichever route follows. */
  behindMount?: boolean;
  received?: IncomingHttpHeaders;
  startedAt?: number;
  readOnly?: boolean;
  exempt?: boolean;
  /** Set once a trigger has matched. */
  armed?: boolean;
  /** Set if prefetches may follow, from a rule or from learning. */
  trigger?: { at: number; tap: BodyTap | undefined };
  /** Makes an outer target give up its capture. */
  abandon?: (() => void) | undefined;
}

const VISIT = Symbol('forefetch visit');
type Visited = { [VISIT]?: Visit };

export const peekVisit = (req: object): Visit | undefined => (req as Visited)[VISIT];

export const visitOf = (req: object): Visit => ((req as Visited)[VISIT] ??= {});

export const isPrefetch = (req: Request): boolean => peekVisit(req)?.run !== undefined;
