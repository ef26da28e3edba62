// The same routes on each framework. Each resolves with the engine and a server that listens.
import { listen } from '../../test/support/http.js';
import { loadReleased } from '../../test/support/released.js';
import { authenticate } from './routes.js';

const middlewareOf = (prefetch, marks) => marks.map(([kind, ...given]) => prefetch[kind](...given));

async function express(options, routes, isReleased) {
  const { default: createApp } = await import('express');
  const { createPrefetch } = await (isReleased ? loadReleased() : import('forefetch'));
  const prefetch = createPrefetch(options);
  const app = createApp().set('etag', false);
  prefetch.attach(app);
  const auth = (req, res, next) => (authenticate(req) ? next() : res.sendStatus(401));
  for (const { method, path, isPublic, marks, answer } of routes) {
    app[method.toLowerCase()](
      path,
      method === 'POST' ? createApp.json() : [],
      isPublic ? [] : auth,
      middlewareOf(prefetch, marks),
      async (req, res) => res.json(await answer(req, res, prefetch)),
    );
  }
  return { prefetch, server: await listen(app) };
}

async function fastify(options, routes) {
  const app = (await import('fastify')).default();
  await app.register((await import('forefetch/fastify')).default, options);
  const { prefetch } = app;
  app.decorateRequest('user');
  const auth = (req, reply, done) => (authenticate(req) ? done() : void reply.code(401).send());
  for (const { method, path, isPublic, marks, answer } of routes) {
    app.route({
      method,
      url: path,
      preHandler: [...(isPublic ? [] : [auth]), ...middlewareOf(prefetch, marks)],
      handler: (req, reply) => answer(req, reply.raw, prefetch),
    });
  }
  await app.listen({ port: 0, host: '127.0.0.1' });
  return { prefetch, server: app.server };
}

/** On Nest's default platform, Express. */
async function nest(options, routes) {
  const { Controller, Get, HttpCode, Post, Req, UseGuards } = await import('@nestjs/common');
  const forefetch = await import('forefetch/nest');
  const support = await import('../../test/support/frameworks/nest-app.js');
  const guard = { canActivate: (context) => authenticate(context.switchToHttp().getRequest()) };
  const methods = routes.map(({ method, path, isPublic, marks, answer }) => [
    `${method} ${path}`,
    [
      (method === 'POST' ? Post : Get)(path),
      HttpCode(200),
      ...(isPublic ? [] : [UseGuards(guard)]),
      ...marks.map(([kind, given]) => forefetch[kind[0].toUpperCase() + kind.slice(1)](given)),
      [Req()],
      (req) => answer(req, req.res, prefetch),
    ],
  ]);
  const root = support.moduleOf({
    imports: [forefetch.ForefetchModule.forRoot(options)],
    controllers: [support.controller([Controller()], Object.fromEntries(methods))],
  });
  const app = await support.createApp(root, await support.adapterFor({ express: true }));
  app.set('etag', false);
  const prefetch = app.get(forefetch.ForefetchService);
  return { prefetch, server: (await support.serve(app)).server };
}

export const FRAMEWORKS = { express, fastify, nest };
