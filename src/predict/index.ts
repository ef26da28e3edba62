export type { LearnedRule } from './export.js';
export type { Observation } from './learn.js';
export { Predictor, type Prediction, type PredictorOptions } from './predictor.js';
export { valuesOf, type Values } from './values.js';
