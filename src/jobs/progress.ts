// A worker tells the process that streams to a page how a job's prefetches fare. The two share only
// the name of a channel, which each works out from the request that set the job off.
import type { Notes } from '../entries/notes.js';
import type { Outcome, PrefetchRequest, Started } from './run.js';

/** One that is not the last must outlive a stream, which takes its loss for the job's. */
const NOTE_MS = { running: 10_000, done: 5000 };

/** `ready`: there is an entry. */
export type Stage = 'coming' | 'ready' | 'gone';

export interface Snapshot {
  triggeredAt: number;
  /** Those that have begun to run. One that waits for a slot may never do so. */
  urls: [url: string, stage: Stage][];
  done: boolean;
}

const topicOf = (channel: string) => `progress ${channel}`;

const isDeliverable = ({ method = 'GET' }: PrefetchRequest) => method === 'GET';

const hasEntry = (outcome: Outcome) =>
  outcome.kind === 'stored' || (outcome.kind === 'skipped' && outcome.reason === 'already-stored');

export class Progress {
  readonly #listeners = new Map<string, Set<() => void>>();

  constructor(private readonly notes: Notes) {}

  /** Never rejects. */
  read(channel: string): Promise<Snapshot | undefined> {
    return this.notes.read(topicOf(channel));
  }

  /** Hears at once of what this process's own worker writes. Returns a function that ends that. */
  listen(channel: string, listener: () => void): () => void {
    const all = this.#listeners.get(channel) ?? new Set();
    this.#listeners.set(channel, all.add(listener));
    return () => all.delete(listener) && all.size === 0 && this.#listeners.delete(channel);
  }

  /** Give `add` each prefetch of a job as it is started, and call `end` after the last has ended. */
  report(channel: string, triggeredAt: number) {
    const stages = new Map<string, Stage>();
    let [done, isDue] = [false, false];
    let writing = Promise.resolve();
    const write = async () => {
      // So that a response and the requests that follow from it are told together.
      await new Promise(setImmediate);
      isDue = false;
      const snapshot: Snapshot = { triggeredAt, urls: [...stages], done };
      await this.notes.write(topicOf(channel), snapshot, done ? NOTE_MS.done : NOTE_MS.running);
      for (const listener of this.#listeners.get(channel) ?? []) listener();
    };
    const changed = () => {
      if (!isDue) writing = writing.then(write);
      isDue = true;
    };
    const note = (url: string, stage: Stage) => {
      stages.set(url, stage);
      changed();
    };
    return {
      add({ request, outcome }: Started): void {
        if (!isDeliverable(request)) return;
        const { url } = request;
        request.onRunning = () => note(url, 'coming');
        void outcome.then((how) => stages.has(url) && note(url, hasEntry(how) ? 'ready' : 'gone'));
      },
      end(): Promise<void> {
        done = true;
        changed();
        return writing;
      },
    };
  }
}
