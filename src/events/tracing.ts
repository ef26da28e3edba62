import { createRequire } from 'node:module';
import type * as OpenTelemetry from '@opentelemetry/api';

/** Names a span in any process. Neither baggage nor trace state is kept: they may hold anything. */
export type TraceLink = [traceId: string, spanId: string, traceFlags: number];

interface Traced {
  rule: string;
  route: string;
  link: TraceLink | undefined;
}

interface Ending {
  kind: string;
  reason?: string;
  status?: number;
}

/** Where every 1.x copy of the API keeps what an SDK has registered. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');
const globals = globalThis as { [REGISTERED]?: { trace?: unknown } };
let loaded: typeof OpenTelemetry | false | undefined;

/** Tracing is never a reason for a request or a prefetch to fail. */
function quietly<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The API, while a tracer provider is registered. Until then it is not even loaded. */
function activeApi(): typeof OpenTelemetry | undefined {
  if (!globals[REGISTERED]?.trace) return undefined;
  loaded ??=
    quietly(() => createRequire(import.meta.url)('@opentelemetry/api') as typeof OpenTelemetry) ??
    false;
  return loaded || undefined;
}

/** The span of the request that is being handled, if it has one. */
export function activeLink(): TraceLink | undefined {
  const api = activeApi();
  const span = api?.trace.getSpanContext(api.context.active());
  if (!span || !api?.isSpanContextValid(span)) return undefined;
  return [span.traceId, span.spanId, span.traceFlags];
}

function begin(api: typeof OpenTelemetry, { rule, route, link }: Traced): OpenTelemetry.Span {
  const options: OpenTelemetry.SpanOptions = {
    kind: api.SpanKind.CONSUMER,
    attributes: { 'forefetch.rule': rule, 'http.route': route },
    links: link ? [{ context: { traceId: link[0], spanId: link[1], traceFlags: link[2] } }] : [],
  };
  // A root, not a child: it would make the trigger's trace look longer than its user waited.
  return api.trace.getTracer('forefetch').startSpan(`prefetch ${route}`, options, api.ROOT_CONTEXT);
}

/** An outcome's detail is left out, because an error's message may quote the request. */
function end(api: typeof OpenTelemetry, span: OpenTelemetry.Span, ending: Ending): void {
  const { kind, reason, status = 0 } = ending;
  span.setAttribute('forefetch.outcome', kind);
  if (reason) span.setAttribute('forefetch.reason', reason);
  if (status) span.setAttribute('http.response.status_code', status);
  if (kind === 'failed' || status >= 500) {
    span.setStatus({ code: api.SpanStatusCode.ERROR });
    // As the conventions for HTTP have it: the status if there is one, or else a short fixed word.
    span.setAttribute('error.type', status >= 500 ? String(status) : (reason ?? '_OTHER'));
  }
  span.end();
}

/** Starts a prefetch inside a span of its own, which lasts until the outcome is known. */
export function traced<Running extends { outcome: Promise<Ending> }>(
  about: Traced,
  start: () => Running,
): Running {
  const api = activeApi();
  const span = api && quietly(() => begin(api, about));
  if (!span) return start();
  const running = api.context.with(api.trace.setSpan(api.ROOT_CONTEXT, span), start);
  void running.outcome.then((ending) => quietly(() => end(api, span, ending)));
  return running;
}
