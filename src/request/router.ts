// What the engine asks of a framework's router.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Framework, Run } from '../jobs/run.js';
import type { Policy } from './policy.js';
import type { RequestState } from './state.js';

/** Says which of the engine's middleware something is. */
export type Mark =
  | { kind: 'target'; policy: Policy }
  | {
      kind:
        | 'trigger'
        | 'noCache'
        | 'readOnly'
        | 'graphql'
        | 'invalidates'
        | 'signal'
        | 'dashboard'
        | 'metrics';
    };

/** One of the engine's middleware, before an adapter gives it a framework's signature. */
export interface Middleware {
  mark: Mark;
  /** A promise settles once `next` has been called or the request has been answered. */
  run(state: RequestState, next: (error?: unknown) => void): void | Promise<void>;
}

/** A piece of middleware, or a route, that a request would meet. */
export interface RouterLayer {
  isRoute: boolean;
  pattern: string;
  marks: Mark[];
  /** It holds code of the app's that might answer. */
  foreign: boolean;
  /** True for middleware that is mounted on the request's whole path. */
  exact?: boolean;
  parsesBody?: boolean;
}

export interface Router {
  readonly framework: Framework;
  /** What a request would meet, in order, if nothing answered it. Runs none of it. */
  layers(method: string, path: string): Iterable<RouterLayer>;
  /** For suggestions. */
  patterns(): string[];
  /** Runs one of the engine's own requests, and stops it before any handler that lacks a target. */
  dispatch(req: IncomingMessage, res: ServerResponse, run: Run): void;
}

export const hasMark = ({ marks }: Pick<RouterLayer, 'marks'>, kind: Mark['kind']): boolean =>
  marks.some((mark) => mark.kind === kind);

export const isExempt = (layer: Pick<RouterLayer, 'marks'>): boolean =>
  hasMark(layer, 'noCache') || hasMark(layer, 'dashboard');
