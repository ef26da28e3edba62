export { createPrefetch } from './engine.js';
export { cspNonce, csrfToken } from './middleware/replacers.js';
export { defineRules } from './rules/index.js';
export { defineStrategy } from './strategies/index.js';

export type { Store } from './backends/store.js';
export type { Codec } from './cache/codec.js';
export type { PrefetchOptions } from './config/options.js';
export type { Duration, Size } from './config/units.js';
export type { Selection } from './middleware/invalidate.js';
export type { CacheOptions, TargetOptions } from './middleware/policy.js';
export type { Replacer } from './middleware/replacers.js';
export type { PrefetchEvent, PrefetchEvents } from './observe/events.js';
export type { Logger } from './observe/log.js';
export type { CloseOptions, Prefetch, WorkerOptions } from './prefetch.js';
export type { RuleSet, RuleSource } from './rules/index.js';
export type { Stats } from './stats/types.js';
export type { Strategy } from './strategies/index.js';
export type { WarmOptions, WarmSummary } from './warm/options.js';
