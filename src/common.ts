// What every framework's entry point exports.
export { cspNonce, csrfToken } from './serve/replacers.js';
export { cloudflare, fastly, varnish } from './cdn/presets.js';
export { defineRules } from './rules/index.js';
export { defineStrategy } from './rules/strategies/index.js';

export type { Database } from './backends/database/contract.js';
export type { Store } from './backends/store.js';
export type { CdnOptions } from './config/cdn.js';
export type { TrackOptions } from './config/track.js';
export type { Duration, Size } from './config/units.js';
export type { CloseOptions, WorkerOptions } from './engine/api.js';
export type { Selection } from './engine/selection.js';
export type { Codec } from './entries/codec.js';
export type { PrefetchEvent, PrefetchEvents } from './events/events.js';
export type { Logger } from './events/log.js';
export type { Stats } from './monitor/types.js';
export type { RuleSet, RuleSource } from './rules/index.js';
export type { Strategy } from './rules/strategies/index.js';
export type { SignalOptions } from './trigger/hints/options.js';
export type { ValueOptions, Values } from './values/options.js';
export type { WarmOptions, WarmSummary } from './worker/warm/options.js';
