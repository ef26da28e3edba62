export * from './common.js';
export { createPrefetch } from './adapters/express/index.js';
export type {
  CacheOptions,
  DashboardOptions,
  Prefetch,
  PrefetchOptions,
  Replacer,
  TargetOptions,
} from './adapters/express/index.js';
