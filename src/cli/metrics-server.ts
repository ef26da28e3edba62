import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { InvalidArgumentError } from 'commander';
import { pathOf } from '../http/url.js';
import type { Internals } from '../engine/internals.js';
import { messageOf } from '../events/log.js';

export interface Address {
  host: string;
  port: number;
}

const ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is in use. Give each worker a port of its own, or 0 for any free one.',
  EACCES: 'this user may not listen there. Choose a port above 1023.',
  EADDRNOTAVAIL: 'this machine has no such address. Leave the host out for loopback.',
};

export function address(text: string): Address {
  const [, name, ipv6, port] = /^(?:(?:([\w.-]+)|\[([\da-f:.]+)\]):)?(\d{1,5})$/i.exec(text) ?? [];
  if (Number(port) <= 65_535) return { host: name ?? ipv6 ?? '127.0.0.1', port: Number(port) };
  throw new InvalidArgumentError('Expected a port or host:port, such as 9464 or [::1]:9464.');
}

const authority = ({ host, port }: Address) => `${host.includes(':') ? `[${host}]` : host}:${port}`;

function say(res: ServerResponse, status: number, text: string): void {
  res.writeHead(status, { 'Content-Type': 'text/plain', 'Cache-Control': 'no-store' });
  res.end(`${text}\n`);
}

/** Serves a worker's metrics and health until the process ends. Resolves with its origin. */
export async function serveMetrics(engine: Internals, where: Address): Promise<string> {
  const server = createServer((req, res) => {
    const path = pathOf(req.url ?? '/');
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      say(res.setHeader('Allow', 'GET, HEAD'), 405, 'Only GET and HEAD.');
    } else if (path === '/metrics') {
      engine.metrics(res);
    } else if (path !== '/health') say(res, 404, 'Try /metrics or /health.');
    else if (engine.healthy()) say(res, 200, 'ok');
    else say(res, 503, 'Not taking jobs: starting, draining, or without its back end.');
  });
  try {
    await once(server.listen(where), 'listening');
  } catch (error) {
    const why = ADVICE[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new Error(`--metrics-port: cannot listen on ${authority(where)}: ${why}`, {
      cause: error,
    });
  }
  // A failed accept must not end the worker.
  server.on('error', (error) => console.error(`--metrics-port: ${messageOf(error)}`));
  const { address: host, port } = server.address() as AddressInfo;
  return `http://${authority({ host, port })}`;
}
