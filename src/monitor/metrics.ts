import type { Outgoing } from '../http/response.js';
import { messageOf } from '../events/log.js';
import type { Monitor } from './monitor.js';

/** Answers with this process's figures in Prometheus's text format. No monitor: not enabled. */
export function createMetrics(monitor: Monitor | undefined): (res: Outgoing) => void {
  let loading: Promise<() => Promise<{ type: string; text: string }>> | undefined;
  // An app that is never scraped never loads prom-client.
  const load = async () => (await import('./metrics-registry.js')).scraper(monitor);

  return function forefetchMetrics(res) {
    const send = (status: number, type: string, text: string) => {
      // A timeout middleware may have answered meanwhile.
      if (res.headersSent) return;
      res.statusCode = status;
      res.setHeader('Content-Type', type);
      res.setHeader('Cache-Control', 'no-store');
      res.setHeader('X-Content-Type-Options', 'nosniff');
      res.end(text);
    };
    (loading ??= load())
      .then((scrape) => scrape())
      .then(({ type, text }) => send(200, type, text))
      .catch((error: unknown) => {
        send(500, 'text/plain; charset=utf-8', `forefetch: no metrics: ${messageOf(error)}\n`);
      });
  };
}
