import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { ForbiddenException, Res, UseInterceptors } from '@nestjs/common';
import { Cache, ForefetchModule, Target } from 'forefetch/nest';
import { catchError, concatMap, finalize, lastValueFrom, map, of, tap, timeout } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { decorated } from '../../support/frameworks/nest-app.js';
import { contentOf } from '../../support/http.js';
import { gate, setupsFor } from '../../support/site.js';
import { routeB, startNest } from './support.js';

const piping = (operators) => ({
  intercept: (context, next) =>
    next.handle().pipe(...operators(context.switchToHttp().getResponse())),
});

/** Interceptors that each hold a transaction, and the steps of every one that has begun. */
function transactions() {
  const all = [];
  const begin = () => all[all.push([]) - 1];
  const observing = piping((res) => {
    const steps = begin();
    return [
      timeout(30_000),
      tap(() => res.header('X-Touched', 'yes')),
      concatMap(async (value) => (await new Promise(setImmediate), steps.push('commit'), value)),
      catchError((error) => (steps.push('rollback'), Promise.reject(error))),
      finalize(() => steps.push('release')),
    ];
  });
  const awaiting = {
    async intercept(context, next) {
      const steps = begin();
      try {
        const value = await lastValueFrom(next.handle());
        steps.push('commit');
        return of(value);
      } catch (error) {
        steps.push('rollback');
        throw error;
      } finally {
        steps.push('release');
      }
    },
  };
  const committed = () => expect.poll(() => all).toEqual(all.map(() => ['commit', 'release']));
  return { all, both: [observing, awaiting], committed };
}

describe.each(setupsFor('nest'))('$name', (setup) => {
  /** Has both kinds of transaction at each level, and within them a map that fits only the method's value. */
  async function start(target, handler = () => ({ rows: [1, 2] })) {
    const held = transactions();
    const counting = piping(() => [map(({ rows }) => ({ count: rows.length }))]);
    const route = routeB(target, UseInterceptors(...held.both, counting), handler);
    const controllers = [decorated([UseInterceptors(...held.both)], route)];
    const main = (app) => app.useGlobalInterceptors(...held.both);
    const site = await startNest(setup, () => ({ controllers }), { main });
    const ended = async () => {
      await held.committed();
      expect(site.complaints).toEqual([]);
    };
    return { ...site, all: held.all, ended };
  }

  test('a hit commits every transaction, and is the live response', async () => {
    const site = await start(Target());
    const hit = await site.hit();
    expect(site.all).toHaveLength(2 + 6 + 6);
    expect(hit).toMatchObject({ json: { count: 2 }, headers: { 'x-touched': 'yes' } });
    expect(contentOf(hit)).toEqual(contentOf(await site.get('/b')));
    await site.ended();
  });

  test('so do a join and a prefetch that finds its entry stored', async () => {
    const held = gate();
    const site = await start(Cache(), async () => (await held.pass(), { rows: [] }));
    const first = site.get('/b');
    await held.reached;
    const second = site.get('/b');
    await expect.poll(() => site.all).toHaveLength(12);
    held.open();
    expect((await second).json).toEqual((await first).json);
    await site.trigger('/a');
    expect(site.reasons('skipped')).toEqual(['already-stored']);
    await site.ended();
  });

  test('so does a 202', async () => {
    const site = await start(Cache({ async: true }));
    expect((await site.trigger('/b')).status).toBe(202);
    await site.ended();
  });

  test('an interceptor is given the body of a hit, and may send it itself', async () => {
    const seen = [];
    const sending = piping((res) => [map((value) => void (seen.push(value), res.send(value)))]);
    const route = routeB(Target(), UseInterceptors(sending), [Res()], () => ({ a: 1 }));
    const site = await startNest(setup, () => ({ controllers: [route] }));
    expect((await site.hit()).json).toEqual({ a: 1 });
    await expect.poll(() => seen).toEqual([{ a: 1 }, { a: 1 }]);
    expect(site.complaints).toEqual([]);
  });

  test('a failure of the method still rolls back', async () => {
    const site = await start(Target(), () => Promise.reject(new ForbiddenException()));
    expect((await site.get('/b')).status).toBe(403);
    await expect.poll(() => site.all).toEqual(Array(6).fill(['rollback', 'release']));
  });

  test('CacheInterceptor does not store a hit, which outer interceptors would map again', async () => {
    const wrapping = piping(() => [map((data) => ({ data }))]);
    const route = routeB(Cache(), UseInterceptors(wrapping, CacheInterceptor), () => 1);
    const site = await startNest(setup, (options) => ({
      imports: [ForefetchModule.forRoot(options), CacheModule.register()],
      controllers: [route],
    }));
    await site.trigger('/b');
    await site.app.get('CACHE_MANAGER').clear();
    for (const _ of [1, 2])
      expect(await site.trigger('/b')).toMatchObject({ outcome: 'hit', json: { data: 1 } });
  });
});
