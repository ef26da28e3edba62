export * from './common.js';
export {
  Cache,
  GraphQL,
  Invalidates,
  NoCache,
  ReadOnly,
  Target,
  Trigger,
} from './adapters/nest/decorators.js';
export { ForefetchModule } from './adapters/nest/module.js';
export { cspNonce, csrfToken } from './adapters/nest/replacers.js';
export { ForefetchService } from './adapters/nest/service.js';
export type { CacheOptions, TargetOptions } from './adapters/nest/decorators.js';
export type { PrefetchOptions } from './adapters/nest/service.js';
