export * from './common.js';
export { forefetch, forefetch as default } from './adapters/fastify/index.js';
export type {
  CacheOptions,
  DashboardOptions,
  Prefetch,
  PrefetchOptions,
  Replacer,
  TargetOptions,
} from './adapters/fastify/index.js';
