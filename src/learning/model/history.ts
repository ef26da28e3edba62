import type { Shape } from './shape.js';

/** A visit ends after this long without a request. */
export const VISIT_MS = 30 * 60_000;
export const MAX_STEPS = 40;

/** One request of a user. */
export interface Step {
  url: string;
  method: string;
  /** The hash of both, and the key of their row. */
  id: number;
  at: number;
  /** The keys of the rows in which it got a vote, and so credits what follows it. */
  asUrl: number | undefined;
  asPair: number | undefined;
  asShape: number | undefined;
  /** These two are kept for the last few steps only. */
  shape: Shape | undefined;
  values: [path: string, hash: number][] | undefined;
}

/** A reload, a return within the visit, and going on to a new URL follow different laws. */
export const KINDS = ['same', 'seen', 'new'] as const;
export type Kind = (typeof KINDS)[number];

/** A URL that was predicted, or that a worker of the first release considered. */
export interface Offer {
  id: number;
  /** When it was first considered, and when it was predicted, if it was. */
  at: number;
  predictedAt?: number | undefined;
  kind: Kind;
  /** Empty, unless a worker of the first release has counted it. */
  evidence: number[];
}

/** A candidate that waits to show whether the user wants it in time. */
export interface Trial {
  id: number;
  at: number;
  kind: Kind;
  /** Packed, which keeps a stored history short. */
  evidence: string;
  /** How many other requests have come since. */
  passed: number;
  /** Whether the shared model has counted it. */
  shared: boolean;
}

/** A request, and the milliseconds until the next. A write has its method before the URL. */
export type Passage = [request: string, gap: number];

/** All that is known of one user, oldest first. It is plain JSON. */
export interface History {
  steps: Step[];
  offers: Offer[];
  /** What came before `steps`. */
  older?: Passage[];
  trials?: Trial[];
  /** How this user differs from the others: what is added to the shared weights. */
  weights?: Partial<Record<Kind, number[]>>;
  /** The time of the latest request that the trials have been checked against. */
  settledAt?: number;
}

export const emptyHistory = (): History => ({ steps: [], offers: [] });

/** The position of the first step of the visit that `steps[index]` belongs to. */
export function visitStart(steps: readonly Step[], index: number): number {
  let start = index;
  while (start > 0 && (steps[start] as Step).at - (steps[start - 1] as Step).at <= VISIT_MS)
    start--;
  return start;
}
