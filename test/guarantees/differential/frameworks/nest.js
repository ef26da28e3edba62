import * as common from '@nestjs/common';
import * as forefetch from 'forefetch/nest';
import { of } from 'rxjs';
import * as nest from '../../../support/frameworks/nest-app.js';
import { runSteps } from '../../../support/frameworks/outline.js';
import { responseOf } from '../../../support/frameworks/reply.js';
import { SENDERS } from '../handlers.js';
import { SETTINGS } from '../middleware.js';
import { tracerOf } from './express.js';
import * as onFastify from './fastify.js';
import { interceptorOf } from './interceptors.js';

const { Controller, HttpCode, Req, Res, Sse, UseGuards, UseInterceptors } = common;
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const decoratorOf = ({ kind, options }) => forefetch[capital(kind)](options);

/** Steps before the engine's become a guard, and those after it part of the controller's method. */
function methodOf({ express }, route, outline) {
  const resOf = (res) => (express ? res : responseOf(res));
  const run = (steps, req, res) =>
    new Promise((resolve, reject) =>
      runSteps(express ? steps : onFastify.withoutPlugins(steps), req, resOf(res), (error) =>
        error ? reject(error) : resolve(true),
      ),
    );
  /** Resolves with false if a step has answered. */
  const passesAfter = (req, res) => Promise.race([run(route.after, req, res), ended(res)]);
  const ended = (res) =>
    new Promise((resolve) => (res.raw ?? res).once('close', () => resolve(false)));

  async function sends(req, res) {
    if (!(await passesAfter(req, res))) return;
    await new Promise((resolve, reject) => {
      void ended(res).then(resolve);
      if (express) route.handler(req, res, reject);
      else onFastify.handle(route, req, res, reject);
    });
  }
  const returns = (req, res) =>
    new Promise((json, reject) => route.handler(req, { locals: resOf(res).locals, json }, reject));
  const emits = (req) => of({ data: { user: req.user?.id } }, { data: 'end' });

  const isSender = !route.name || SENDERS.includes(route.name) || route.after.length > 0;
  const verb = [common[capital(route.method)](route.path), HttpCode(200)];
  const [declared, parameters, method] =
    route.name === 'events'
      ? [[Sse(route.path)], [Req()], emits]
      : [verb, [Req(), Res({ passthrough: !isSender })], isSender ? sends : returns];
  return [
    ...declared,
    UseGuards({ canActivate: (context) => run(route.before, ...context.getArgs().slice(0, 2)) }),
    UseInterceptors(...(route.interceptors ?? []).map((name) => interceptorOf(name, outline))),
    ...route.engine.map(decoratorOf),
    parameters,
    method,
  ];
}

export async function serve(setup, outline, options) {
  const controllerOf = ({ engine = [], routes }) =>
    nest.controller(
      [Controller(), ...engine.map(decoratorOf)],
      Object.fromEntries(
        routes.map((route, at) => [`route${at}`, methodOf(setup, route, outline)]),
      ),
    );
  const root = nest.moduleOf({
    imports: options ? [forefetch.ForefetchModule.forRoot(options)] : [],
    controllers: [outline, outline.site].map(controllerOf),
  });
  const adapter = await nest.adapterFor(setup, onFastify.serverOptions(outline));
  const platform = adapter.getInstance();
  if (setup.express) for (const name of outline.settings) platform.set(...SETTINGS[name]);
  else if (outline.tracer === 'first') await onFastify.trace(platform, outline);
  const app = await nest.createApp(root, adapter);

  if (setup.express) for (const step of outline.used) app.use(tracerOf(outline)(step));
  else {
    if (outline.tracer === 'last') await onFastify.trace(platform, outline);
    await onFastify.use(platform, outline);
  }
  return { ...(await nest.serve(app)), prefetch: options && app.get(forefetch.ForefetchService) };
}
