import { LRUCache } from 'lru-cache';

/** The part of pino's interface that is used. */
export interface Logger {
  info?(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

const consoleLogger: Logger = {
  info: (_fields, message) => console.info(message),
  warn: (_fields, message) => console.warn(message),
  error: (_fields, message) => console.error(message),
};

const QUIET_MS = 60_000;

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || error.name : String(error);

/** Writes each topic at most once a minute, and counts what it held back. */
export class Log {
  readonly #topics = new LRUCache<string, { at: number; held: number }>({ max: 500 });

  constructor(private readonly logger: Logger = consoleLogger) {}

  write(level: keyof Logger, topic: string, message: string, fields: object = {}): void {
    const now = performance.now();
    const last = this.#topics.get(topic);
    if (last && now - last.at < QUIET_MS) {
      last.held += 1;
      return;
    }
    this.#topics.set(topic, { at: now, held: 0 });
    this.always(level, last?.held ? `${message} (and ${last.held} more like it)` : message, fields);
  }

  always(level: keyof Logger, message: string, fields: object = {}): void {
    try {
      this.logger[this.logger[level] ? level : 'warn']?.(fields, `forefetch: ${message}`);
    } catch {
      // A broken logger has nowhere to be reported, and must not fail a request.
    }
  }
}
