/** By two clocks: the first stops during sleep, and the second can be set back. */
export type Moment = [monotonic: number, wall: number];

export const now = (): Moment => [performance.now(), Date.now()];
export const since = ([monotonic, wall]: Moment) =>
  Math.max(performance.now() - monotonic, Date.now() - wall);
