// The contenders on NestJS. Each has the same route behind the same guard.
import { Controller, Get, Injectable, Res, UseGuards, UseInterceptors } from '@nestjs/common';
import * as nest from '../../test/support/frameworks/nest-app.js';
import { BODY, BYTES, CACHING, JSON_TYPE, rulesOf, userOf } from './fixture.js';

const guard = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = userOf(request);
    return true;
  },
};

/** Each gives its modules, and the route's decorators followed by its handler. */
const CONTENDERS = {
  floor: (handler, platform) => ({
    method: [
      [Res()],
      platform === 'express'
        ? (res) => void res.setHeader('Content-Type', JSON_TYPE).end(BYTES)
        : (reply) => void reply.type(JSON_TYPE).send(BYTES),
    ],
  }),
  /** In its default store, which keeps the handler's value in memory as it is. */
  async CacheInterceptor(handler) {
    const { CacheInterceptor, CacheModule } = await import('@nestjs/cache-manager');
    class ByUser extends CacheInterceptor {
      trackBy(context) {
        const { user, url } = context.switchToHttp().getRequest();
        return `${user.id} ${url}`;
      }
    }
    return {
      imports: [CacheModule.register({ ttl: 3_600_000 })],
      method: [UseInterceptors(nest.decorated([Injectable()], ByUser)), handler],
    };
  },
  async forefetch(handler) {
    const { Cache, ForefetchModule, ForefetchService } = await import('forefetch/nest');
    return {
      imports: [ForefetchModule.forRoot({ rules: rulesOf(1000) })],
      method: [Cache(CACHING), handler],
      service: ForefetchService,
    };
  },
};

export async function createNestApp({ contender, platform }) {
  const counts = { runs: 0 };
  const handler = () => ((counts.runs += 1), BODY);
  const { imports = [], method, service } = await CONTENDERS[contender](handler, platform);
  const routes = nest.controller([Controller(), UseGuards(guard)], {
    cached: [Get('/cached/:id'), ...method],
  });
  const express = platform === 'express';
  const adapter = await nest.adapterFor({ express });
  const app = await nest.createApp(nest.moduleOf({ imports, controllers: [routes] }), adapter);
  await app.init();
  if (!express) await adapter.getInstance().ready();
  return {
    app: express ? adapter.getInstance() : undefined,
    server: app.getHttpServer(),
    prefetch: service && app.get(service),
    counts,
  };
}
