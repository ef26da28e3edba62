// Nest without TypeScript: decorators are applied as the functions that they are.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

/** `decorators` stand in the order in which they would be written, so the last is applied first. */
export function decorated(decorators, Class) {
  for (const decorate of decorators.toReversed()) decorate(Class);
  return Class;
}

/** Each method is `[...decorators, function]`. A list among those has its parameters' decorators. */
export function controller(decorators, methods, Class = class {}) {
  for (const [name, parts] of Object.entries(methods)) {
    const descriptor = { value: parts.at(-1), writable: true, configurable: true };
    Object.defineProperty(Class.prototype, name, descriptor);
    for (const part of parts.slice(0, -1).toReversed()) {
      if (!Array.isArray(part)) part(Class.prototype, name, descriptor);
      else part.forEach((decorate, index) => decorate(Class.prototype, name, index));
    }
  }
  return decorated(decorators, Class);
}

export const moduleOf = (metadata, Class = class {}) => decorated([Module(metadata)], Class);

export async function adapterFor({ express }, fastifyOptions = { forceCloseConnections: true }) {
  return express
    ? new (await import('@nestjs/platform-express')).ExpressAdapter()
    : new (await import('@nestjs/platform-fastify')).FastifyAdapter(fastifyOptions);
}

export const createApp = (root, adapter, options) =>
  NestFactory.create(root, adapter, { logger: false, abortOnError: false, ...options });

export async function serve(app) {
  await app.listen(0, '127.0.0.1');
  const server = app.getHttpServer();
  return { app, server, stop: () => (server.closeAllConnections(), app.close()) };
}
