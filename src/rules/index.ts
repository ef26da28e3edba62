export { collectFacts, transportOf, type Facts, type TriggerSample } from './facts.js';
export { parseJson, serialize } from './json.js';
export { compilePath } from '../config/json-path/path.js';
export { spelledLike } from './plan/query.js';
export { loadRules } from './load.js';
export { sameOriginUrl } from './plan/encode.js';
export { planRule, type Planned } from './plan/plan.js';
export type { Match, Phase, Rule, Rulebook, Target } from './rule.js';
export { rulesJsonSchema } from './schema.js';
export type { SkipReason } from './skip.js';
export { defineRules, type RuleSet, type RuleSource } from './types.js';

export { earlyShare, firing } from './firing.js';
