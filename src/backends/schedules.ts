export const MAX_SCHEDULES = 100;

/** Work that is repeated. `data` is sealed. */
export interface Schedule {
  /** Letters, digits, `_` and `-`. */
  id: string;
  format: number;
  data: string;
}

export interface Schedules {
  ids(): Promise<string[]>;
  /** Replaces the one with that id. The first round is due after `every` milliseconds. */
  set(schedule: Schedule, every: number): Promise<void>;
  remove(id: string): Promise<void>;
  /** From now on, runs the rounds that fall due. Each goes to one process. */
  serve(round: (schedule: Schedule) => Promise<void>): void;
  close(): Promise<void>;
}
