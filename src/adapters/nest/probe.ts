import { Header } from '@nestjs/common';
import { ApplicationConfig, ExternalContextCreator, NestContainer } from '@nestjs/core';
import { messageOf } from '../../events/log.js';
import { probeState } from '../express/state.js';
import { declareOnMethod } from './declarations.js';
import { EngineInterceptor, NOT_CONSUMED, wrapConsumer, type Consumer } from './interceptors.js';

/** Calls a handler with a target, in a container that holds none of the app's code. */
async function probe(config: ApplicationConfig, creator: ExternalContextCreator) {
  const met: string[] = [];
  const state = probeState('/');
  const controller = { handle: () => void met.push('handler') };
  declareOnMethod(controller.handle, { kind: 'target' });
  Header('probe', '1')(controller, 'handle', { value: controller.handle });
  state.res.setHeader('probe', '1').setHeader = () => (met.push('header'), state.res);
  config.useGlobalInterceptors(
    new EngineInterceptor({
      middlewareOf: () => ({ mark: { kind: 'trigger' }, run: () => undefined }),
      run: (_middleware, _state, next) => (met.push('target'), next()),
      refuse: () => undefined,
    }),
    { intercept: (_context, next) => (met.push('interceptor'), next.handle()) },
  );
  await creator.create(controller, controller.handle, 'handle')(state.req);
  if (met.join() === 'interceptor,target,handler') return 'what @Header() sets cannot be read';
  return met.join() === 'interceptor,target,header,handler' ? undefined : NOT_CONSUMED;
}

async function wrapAndProbe(): Promise<string | undefined> {
  const config = new ApplicationConfig();
  const creator = ExternalContextCreator.fromContainer(new NestContainer(config));
  const prototype = Object.getPrototypeOf(Reflect.get(creator, 'interceptorsConsumer')) as Consumer;
  const original = Object.getOwnPropertyDescriptors(prototype);
  wrapConsumer(prototype);
  const fault = await probe(config, creator).catch(unusable);
  if (fault) Object.defineProperties(prototype, original);
  return fault;
}

const unusable = (error: unknown) => `its interceptors cannot be tried out (${messageOf(error)})`;

let outcome: Promise<string | undefined> | undefined;

/** Wraps Nest's consumer of interceptors, once. Says what does not work, if anything. */
export const hookInterceptors = (): Promise<string | undefined> =>
  (outcome ??= wrapAndProbe().catch(unusable));
