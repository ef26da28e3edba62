import { LRUCache } from 'lru-cache';
import type { Log } from './log.js';

/** Something that is wrong now. The sentences are for people, and may change. */
export interface Problem {
  code:
    | 'disabled'
    | 'unreachable'
    | 'breaker-open'
    | 'no-worker'
    | 'secrets-differ'
    | 'rules-differ'
    | 'version-without-worker'
    | 'overloaded'
    | 'never-stored'
    | 'throttled'
    | 'redis'
    | 'postgres'
    | 'sqlite'
    | 'mongodb'
    | 'unsupported'
    | 'not-on-cdn'
    | 'unread-result'
    | 'header-misses'
    | 'guest-misses'
    | 'late-auth'
    | 'unidentified'
    | 'rate-limited'
    | 'batched'
    | 'untagged'
    | 'cdn-purge'
    | 'track'
    | 'read-writes'
    | 'reuse-mismatch'
    | 'no-tracked-read'
    | 'token-rotation'
    | 'cross-site'
    | 'undelivered';
  level: 'error' | 'warning';
  message: string;
  cure: string;
  rule?: string | undefined;
  route?: string | undefined;
}

const MAX_SHOWN = 20;

/** The problems that this process has come upon. Each is logged once, and shown on the dashboard. */
export class Problems {
  readonly #open = new LRUCache<string, Problem>({ max: MAX_SHOWN });
  readonly #logged = new LRUCache<string, true>({ max: 1000 });

  constructor(private readonly log: Log) {}

  get open(): Problem[] {
    return [...this.#open.values()];
  }

  /** It stays until `topic` is resolved, or `ttl` milliseconds after it was last raised. */
  raise(topic: string, problem: Problem, ttl = 0): void {
    this.#open.set(topic, problem, { ttl });
    if (this.#logged.has(topic)) return;
    this.#logged.set(topic, true);
    const { code, route, message, cure } = problem;
    this.log.always('warn', `${message} ${cure}`, { code, route });
  }

  /** For a problem that comes and goes, which is logged only once. */
  hide(topic: string): void {
    this.#open.delete(topic);
  }

  /** If it comes back, it is logged again. */
  resolve(topic: string): void {
    if (this.#open.delete(topic)) this.#logged.delete(topic);
  }
}

/** The back end answers, and has said why it cannot be used. */
export const isRefusal = ({ code, level }: Problem): boolean =>
  level === 'error' && ['redis', 'postgres', 'sqlite', 'mongodb'].includes(code);
