import * as common from '@nestjs/common';
import * as forefetch from 'forefetch/nest';
import { isPlain, prepare, serverOptions } from './fastify-platform.js';
import { adapterFor, controller, createApp, moduleOf, serve } from './nest-app.js';
import { isPage, outlineOf, runSteps } from './outline.js';
import { responseOf } from './reply.js';

const { Controller, HttpCode, Req, Res, UseGuards } = common;
const capital = (word) => word[0].toUpperCase() + word.slice(1);
const decoratorOf = ({ kind, options }) =>
  forefetch[kind === 'graphql' ? 'GraphQL' : capital(kind)](options);
const isDecorator = (step) => step.kind && !isPage(step);

/** Steps before the engine's last become guards, and those after it the controller's method. */
function methodOf({ express }, { method, path, steps: all }, pages) {
  const steps = all.filter((step) => express || !step.plugin);
  const own = steps.findLastIndex((step) => step.kind) + 1;
  const run = (some, req, res) =>
    new Promise((resolve, reject) =>
      runSteps(some, req, express ? res : responseOf(res), (error) =>
        error ? reject(error) : resolve(true),
      ),
    );
  const guards = steps.slice(0, own).filter((step) => !step.kind);
  const rest = steps.slice(own).filter((step) => (express ? !step.kind : isPlain(step)));
  const page = steps.find(isPage);
  return [
    common[capital(method)](path),
    HttpCode(200),
    UseGuards({ canActivate: (context) => run(guards, ...context.getArgs().slice(0, 2)) }),
    ...steps.filter(isDecorator).map(decoratorOf),
    [Req(), Res()],
    (req, res) => (page ? pages.get(page)(req, res) : run(rest, req, res)),
  ];
}

export async function start(setup, options, build) {
  const service = () => app.get(forefetch.ForefetchService);
  const outline = outlineOf(build, service);
  const pages = new Map();
  const routes = controller(
    [Controller(), ...outline.used.filter(isDecorator).map(decoratorOf)],
    Object.fromEntries(
      outline.routes.map((route, at) => [`route${at}`, methodOf(setup, route, pages)]),
    ),
  );
  const imports = [forefetch.ForefetchModule.forRoot(options)];
  const adapter = await adapterFor(setup, serverOptions(outline));
  const app = await createApp(moduleOf({ imports, controllers: [routes] }), adapter);
  // At start-up, as a controller's constructor would: `signal({ deliver })` changes what triggers do.
  for (const page of outline.routes.flatMap(({ steps }) => steps.filter(isPage)))
    pages.set(page, service()[page.kind](page.options));

  if (setup.express) {
    for (const [name, value] of Object.entries(outline.settings)) app.set(name, value);
    for (const step of outline.used) if (!step.kind) app.use(step);
  } else await prepare(adapter.getInstance(), outline);
  return { ...(await serve(app)), prefetch: service() };
}
