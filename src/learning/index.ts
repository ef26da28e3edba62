export type { LearnedRule } from './model/export.js';
export type { Observation } from './model/learn.js';
export { Predictor, type Prediction, type PredictorOptions } from './model/predictor.js';
export { valuesOf, type Values } from './model/values.js';
