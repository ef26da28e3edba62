// The fixture shop as a user of each framework writes it. None exports its app.
import { createRequire } from 'node:module';
import { shop } from './project.js';

const OPTIONS = "{ storeTimeout: '5s', timeout: '2m', deadline: '30s' }";
const projectOf = (framework, files) => ({
  'package.json': JSON.stringify({ type: 'module', dependencies: { [framework]: '*' } }),
  'rules/items.yaml': shop['rules/items.yaml'],
  ...files,
});

export const fastifyApp = `
  import Fastify from 'fastify';
  import forefetch from 'forefetch/fastify';
  const app = Fastify();
  await app.register(forefetch, ${OPTIONS});
  app.prefetch.on('stored', () => console.log('stored'));
  app.register(async (api) => {
    api.get('/items', { preHandler: app.prefetch.trigger() }, async () => ({ data: [{ id: 1 }] }));
    api.get('/items/:id', { preHandler: [app.prefetch.target()] }, async () => ({ pid: process.pid }));
    api.get('/news', { preHandler: app.prefetch.cache({ shared: true }) }, async () => []);
  }, { prefix: '/api' });`;

export const fastifyShop = projectOf('fastify', {
  'server.js': `${fastifyApp}
    await app.prefetch.ready();
    console.log(await app.listen({ port: 0, host: '127.0.0.1' }));`,
});

const nestModule = `
  import { Controller, Get, Injectable, Module, Param, Query } from '@nestjs/common';
  import { Cache, ForefetchModule, ForefetchService, Target, Trigger } from 'forefetch/nest';

  interface Paging { page?: string }
  const Field = (): PropertyDecorator => () => {};
  class Item {
    @Field() id: string;
    @Field() pid: number = process.pid;
  }

  @Injectable()
  class Items {
    constructor(private readonly prefetch: ForefetchService) {}
    onModuleInit() {
      this.prefetch.on('stored', () => console.log('stored'));
    }
    find(id: string) {
      return Object.assign(new Item(), { id });
    }
  }

  @Controller()
  class Shop {
    constructor(private readonly items: Items) {}
    @Get('items') @Trigger() list(@Query() paging: Paging) { return { data: [{ id: 1 }] }; }
    @Get('items/:id') @Target() show(@Param('id') id: string) { return this.items.find(id); }
    @Get('news') @Cache({ shared: true }) news() { return []; }
  }

  @Module({ imports: [ForefetchModule.forRoot(${OPTIONS})], controllers: [Shop], providers: [Items] })
  export class AppModule {}`;

/** The body of `bootstrap()` up to its call of listen(), after the imports that it needs. */
export const nestStart = (platform) => `
  import { NestFactory } from '@nestjs/core';
  import { ${platform}Adapter } from '@nestjs/platform-${platform.toLowerCase()}';
  import { ForefetchService } from 'forefetch/nest';
  import { AppModule } from './app.module.js';
  async function create() {
    const app = await NestFactory.create(AppModule, new ${platform}Adapter(), { logger: ['error'] });
    app.setGlobalPrefix('api');
    return app;
  }`;

const compilerOptions = {
  module: 'esnext',
  target: 'es2023',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

function compile(source) {
  const ts = createRequire(import.meta.url)('typescript');
  return ts.transpileModule(source, { compilerOptions }).outputText;
}

/** With its sources in src/, and what `nest build` makes of them in dist/. */
export function nestShop(platform, edit = (text) => text) {
  const main = `${nestStart(platform)}
    async function bootstrap() {
      const app = await create();
      app.enableShutdownHooks();
      await app.get(ForefetchService).ready();
      await app.listen(0, '127.0.0.1');
      console.log(await app.getUrl());
    }
    ${platform === 'Express' ? 'void' : 'await'} bootstrap();`;
  return projectOf('@nestjs/core', {
    'src/app.module.ts': edit(nestModule),
    'src/main.ts': main,
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    'dist/app.module.js': compile(edit(nestModule)),
    'dist/main.js': compile(main),
    'server.js': "import './dist/main.js';",
  });
}
