// Attaches an engine to whichever of Express and Fastify a Nest app runs on.
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { Engine } from '../../engine/engine.js';
import { wrap } from '../../http/wrap.js';
import type { Mark, Middleware } from '../../request/router.js';
import { stateOf, type RequestState } from '../../request/state.js';
import { attach as attachExpress } from '../express/attach.js';
import { describeOwn, noteHandler, type Describe } from '../express/layers.js';
import { toExpress } from '../express/middleware.js';
import { attach as attachFastify } from '../fastify/attach.js';
import { runMiddleware, toFastify } from '../fastify/middleware.js';
import type { FastifyState } from '../fastify/state.js';
import { declarationsOf, type Declaration } from './declarations.js';
import type { Platform } from './interceptors.js';

/** Takes the platform's request and response, as a controller's method or as middleware. */
export type Handler = (req: object, res: object, next?: (error?: unknown) => void) => void;

const METHODS = ['get', 'post', 'put', 'patch', 'delete', 'query', 'all'];

export class NestPlatform implements Platform {
  readonly #middleware = new WeakMap<Declaration, Middleware>();
  #onFastify = false;
  /** The marks of the route that is being added. Fastify is given a wrapper of its handler, without them. */
  #adding: Mark[] = [];

  constructor(private readonly engine: Engine) {}

  attach(adapter: AbstractHttpAdapter): void {
    const type = adapter.getType();
    this.#onFastify = type === 'fastify';
    if (type === 'express')
      attachExpress(this.engine, adapter.getInstance(), this.#describer(adapter));
    else if (type === 'fastify') {
      attachFastify(this.engine, adapter.getInstance(), () => this.#adding);
    } else
      throw new Error(
        `forefetch: Nest's platform "${type}" is not supported. Use Express or Fastify.`,
      );
    // A fault in a decorator's options is then thrown at start-up, not at some request.
    for (const method of METHODS.filter((name) => name in adapter)) {
      wrap(adapter as unknown as Record<string, unknown>, method, (add) => (...args) => {
        this.#adding = typeof args[1] === 'function' ? this.#marksOf(args[1]) : [];
        try {
          const added = add.apply(adapter, args);
          if (!this.#onFastify && this.#adding.length > 0)
            noteHandler(adapter.getInstance(), args[1] as object);
          return added;
        } finally {
          this.#adding = [];
        }
      });
    }
  }

  middlewareOf(declaration: Declaration): Middleware {
    let middleware = this.#middleware.get(declaration);
    if (!middleware) {
      middleware = this.engine.middleware[declaration.kind](declaration.options);
      this.#middleware.set(declaration, middleware);
    }
    return middleware;
  }

  run(middleware: Middleware, state: RequestState, next: () => void): void | Promise<void> {
    return this.#onFastify
      ? runMiddleware(middleware, state as FastifyState, next)
      : middleware.run(state, next);
  }

  refuse(fault: string): void {
    this.engine.refuse('Nest', fault);
  }

  handlerOf(middleware: Middleware): Handler {
    const [express, fastify] = [toExpress(middleware), toFastify(middleware)] as unknown as [
      Handler,
      Handler,
    ];
    const handler: Handler = (req, res, next) => {
      if (this.#onFastify) return fastify(req, res, next ?? ((error) => stateOf(req)?.send(error)));
      express(req, res, next ?? (req as { next?: () => void }).next);
    };
    return Object.assign(handler, { forefetch: middleware.mark });
  }

  #marksOf(handler: object) {
    return declarationsOf(handler).map((declaration) => this.middlewareOf(declaration).mark);
  }

  /** On Express, Nest adds middleware for one method or path as a route, which answers nothing. */
  #describer(adapter: AbstractHttpAdapter): Describe {
    const middleware = new WeakSet<object>();
    wrap(adapter, 'createMiddlewareFactory', (create) => (...args) => {
      const add = create.apply(adapter, args) as (path: string, callback: object) => unknown;
      return (path: string, callback: object) => (middleware.add(callback), add(path, callback));
    });
    return (handle) => {
      if (middleware.has(handle)) return { marks: [], foreign: false };
      const marks = this.#marksOf(handle);
      return marks.length > 0 ? { marks, foreign: true } : describeOwn(handle);
    };
  }
}
