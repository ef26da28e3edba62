import { Predictor } from '../../dist/learning/index.js';
import { coverageAt, markov } from './markov.js';
import { replay } from './trace.js';

/** Finest where the baseline's cost changes fastest. */
const SWEEP = Array.from({ length: 31 }, (_, step) => (step / 30) ** 2);

export const baselineOf = (requests, ttl) =>
  SWEEP.map((threshold) => replay(requests, markov(threshold), ttl));

function beside(curve, { coverage, cost }) {
  const baseline = coverageAt(curve, cost);
  return { coverage, cost, baseline, ratio: coverage / baseline };
}

/** The live predictor's figures beside the baseline's at the same cost, in all and for each half. */
export function compare(requests, options, curve = baselineOf(requests, options.ttl)) {
  const predictor = new Predictor(options);
  const predict = ({ visit, url, at }) =>
    predictor.observe(visit, { url, at }).map((one) => one.url);
  const ours = replay(requests, predict, options.ttl);
  const halves = ours.halves.map((half, index) => {
    const points = curve.map((point) => point.halves[index]);
    return beside(points, half);
  });
  return { ...beside(curve, ours), halves, threshold: predictor.threshold };
}
