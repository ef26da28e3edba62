import { context, propagation, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { runNode } from '../support/process.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';

const ANN = { authorization: 'Bearer ann-token', cookie: 'sid=ann-session' };
const rules = rule('/list', { route: '/items/:id', params: { id: 4711 }, query: { q: 'hush' } });

/** Registers the SDK for one test. Returns a function that finds finished spans by name. */
function startTracing(...processors) {
  const exporter = new InMemorySpanExporter();
  const spanProcessors = [new SimpleSpanProcessor(exporter), ...processors];
  new NodeTracerProvider({ spanProcessors }).register();
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()));
  return (name) => exporter.getFinishedSpans().filter((span) => span.name === name);
}

const tracer = () => trace.getTracer('app');

async function query(req, res) {
  await new Promise(setImmediate);
  tracer().startSpan('query').end();
  res.json({});
}

const siteWith = (setup, handler, options) =>
  startSite(setup, { rules, ...options }, (app, prefetch) => {
    app.use(bearer, (req, res, next) => {
      if (prefetch.isPrefetch(req) || req.query.untraced) return next();
      tracer().startActiveSpan('request', (span) => {
        res.on('finish', () => span.end());
        next();
      });
    });
    app.get('/list', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/items/:id', prefetch.target(), handler);
  });

describe.each(SETUPS)('$name', (setup) => {
  test("a prefetch is a root span, linked to its trigger's and active in the handler", async () => {
    const spans = startTracing();
    const site = await siteWith(setup, query);
    await site.trigger('/list', ANN);
    await site.trigger('/list?untraced=1', { authorization: 'Bearer bob' });

    const [linked, alone] = spans('prefetch /items/:id');
    const { traceId, spanId } = spans('request')[0].spanContext();
    expect(linked.links).toMatchObject([{ context: { traceId, spanId } }]);
    expect(linked.parentSpanContext).toBeUndefined();
    expect(linked.spanContext().traceId).not.toBe(traceId);
    expect(linked.attributes).toEqual({
      'forefetch.rule': 'test',
      'forefetch.outcome': 'stored',
      'http.route': '/items/:id',
    });
    expect(alone.links).toEqual([]);
    expect(spans('query').map((span) => span.parentSpanContext.spanId)).toEqual(
      [linked, alone].map((span) => span.spanContext().spanId),
    );
  });

  test("a handler's error marks the span, and its message stays out", async () => {
    const spans = startTracing();
    const site = await siteWith(setup, (req) => {
      throw new Error(`${req.url} ${req.headers.authorization}`);
    });
    await site.trigger('/list', ANN);
    const [{ status, attributes, events }] = spans('prefetch /items/:id');
    expect(status).toEqual({ code: SpanStatusCode.ERROR });
    expect(attributes['http.response.status_code']).toBe(500);
    expect(attributes['error.type']).toBe('500');
    expect(JSON.stringify([attributes, events])).not.toMatch(/hush|ann-|4711/);
  });
});

test('the span of a prefetch that never answers ends at the timeout', async () => {
  const spans = startTracing();
  const site = await siteWith(SETUPS[0], () => undefined, { timeout: '50ms' });
  await site.trigger('/list');
  expect(spans('prefetch /items/:id')).toMatchObject([
    {
      attributes: {
        'forefetch.outcome': 'failed',
        'forefetch.reason': 'timeout',
        'error.type': 'timeout',
      },
    },
  ]);
});

test.each(['onStart', 'onEnd'])('a processor that throws in %s stops no prefetch', async (hook) => {
  const fail = (span) => {
    if (span.name.startsWith('prefetch')) throw new Error('broken');
  };
  startTracing({ onStart() {}, onEnd() {}, [hook]: fail });
  const site = await siteWith(SETUPS[0], query);
  await site.trigger('/list');
  expect(site.reasons('stored')).toEqual(['prefetch']);
});

test('without a provider or a scrape, neither library is loaded', async () => {
  const script = `
    import { createRequire } from 'node:module';
    import express from 'express';
    import { createPrefetch } from 'forefetch';
    const prefetch = createPrefetch({ rules: ${JSON.stringify(rule('/a', '/b'))} });
    const app = express();
    prefetch.attach(app);
    app.get('/metrics', prefetch.metrics());
    app.get(['/a', '/b'], prefetch.trigger(), prefetch.target(), (req, res) => res.json({}));
    const loaded = () => Object.keys(createRequire(import.meta.url).cache)
      .some((file) => /prom-client|opentelemetry/.test(file));
    const server = app.listen(0, '127.0.0.1', async () => {
      const get = (path) => fetch('http://127.0.0.1:' + server.address().port + path);
      await get('/a');
      await prefetch.idle();
      const before = [(await prefetch.stats()).totals.prefetches, loaded()];
      await get('/metrics');
      console.log(JSON.stringify([...before, loaded()]));
      process.exit();
    });`;
  const { output } = await runNode(['--input-type=module', '-e', script], { cwd: root });
  expect(output).toBe('[1,false,true]\n');
});
