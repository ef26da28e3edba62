import { ConfigurableModuleBuilder, Global, Module, type DynamicModule } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { hookInterceptors } from './probe.js';
import { ForefetchService, type PrefetchOptions } from './service.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<PrefetchOptions>().setClassMethodName('forRoot').build();

/** Import it once, with `forRoot(options)` or `forRootAsync({ useFactory })`. It is global. */
export class ForefetchModule extends ConfigurableModuleClass {
  static override forRoot(options: PrefetchOptions = {}): DynamicModule {
    return super.forRoot(options);
  }
}

const service = {
  provide: ForefetchService,
  inject: [MODULE_OPTIONS_TOKEN, HttpAdapterHost, ApplicationConfig],
  useFactory: async (options: PrefetchOptions, host: HttpAdapterHost, config: ApplicationConfig) =>
    new ForefetchService(options, host, config, await hookInterceptors()),
};

Global()(ForefetchModule);
Module({ providers: [service], exports: [ForefetchService] })(ForefetchModule);
