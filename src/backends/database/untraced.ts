import type { ContextManager } from '@opentelemetry/api';

/** Where every 1.x copy of OpenTelemetry's API keeps what an SDK has registered. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');
/** What `suppressTracing` of @opentelemetry/core sets, and every tracer of the SDK obeys. */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
const globals = globalThis as { [REGISTERED]?: { context?: ContextManager } };

/** Runs `work` so that the app's instrumentation makes no spans of it. */
export function untraced<Result>(work: () => Result): Result {
  const context = globals[REGISTERED]?.context;
  return context ? context.with(context.active().setValue(SUPPRESS_TRACING, true), work) : work();
}
